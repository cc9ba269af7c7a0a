import launch  # noqa: F401  (it copies the environment, which must happen before any test starts MPI)

import parladdr  # noqa: F401  (it limits BLAS threads, which must happen before NumPy loads)
