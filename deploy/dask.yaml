# Dask's settings for bqdask. submit.py reads this file, and has its workers read it.
# For a cluster that you start yourself: export DASK_CONFIG=/path/to/deploy/dask.yaml

distributed:
  scheduler:
    worker-ttl: 2 minutes # how long a node that hangs holds up the solve
  worker:
    memory:
      # Every iteration reads all the factors, so spilling them only slows it, and a paused worker stops
      # all the others. A worker that outgrows its memory is restarted instead.
      target: false
      spill: false
      pause: false
      terminate: 0.95
    profile:
      enabled: false # it takes the GIL every 10 ms, and cannot see into a kernel
  nanny:
    pre-spawn-environ:
      # Each thread works on its own partition, so BLAS must not add threads of its own.
      OMP_NUM_THREADS: 1
      MKL_NUM_THREADS: 1
      OPENBLAS_NUM_THREADS: 1

# Your own jobqueue.yaml counts first. Your site's job-extra-directives and job-script-prologue may be there or here.
jobqueue:
  slurm:
    name: bqdask
  pbs:
    name: bqdask
  sge:
    name: bqdask
  lsf:
    name: bqdask
    use-stdin: true
    lsf-units: mb # as LSF_UNIT_FOR_LIMITS in your site's lsf.conf
