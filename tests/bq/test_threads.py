from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call)
from threadpoolctl import threadpool_info

from bqdask.bq.threads import single_threaded_blas


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


def test_blas_has_one_thread_until_the_last_task_ends_whichever_thread_began():
    before = blas_threads()
    with single_threaded_blas(True):
        assert set(blas_threads()) == {1}
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        first, second = single_threaded_blas(True), single_threaded_blas(True)
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert set(other.submit(blas_threads).result()) == {1}
        other.submit(second.__exit__, None, None, None).result()
    assert blas_threads() == before
