"""The compiled kernels. Everything else about the package is in pyproject.toml."""

from setuptools import Extension, setup

setup(ext_modules=[Extension("parladdr.kernels._native", ["parladdr/kernels/native.c"], extra_compile_args=["-O3"])])
