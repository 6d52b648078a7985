"""Planning a tree whose nodes are built on the workers. Each step is a pure function, which `runtime.spread` calls."""
