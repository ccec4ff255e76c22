"""Build lqgame_mpc. Without a C compiler it installs all the same, and the solver uses NumPy."""

from glob import glob

from setuptools import Extension, find_packages, setup

kernel = Extension(
    "lqgame_mpc.avi._kernel",
    sources=sorted(glob("lqgame_mpc/avi/kernel/*.c")),
    depends=sorted(glob("lqgame_mpc/avi/kernel/*.h")),
    # colcon passes no optimisation level of its own.
    extra_compile_args=["-O3", "-std=gnu11", "-fvisibility=hidden"],
    optional=True,
)

setup(
    name="lqgame_mpc",
    packages=find_packages(include=["lqgame_mpc*"]),
    ext_modules=[kernel] if kernel.sources else [],
)
