"""The MILP back end: programs, their shared parts, and every call to CBC and HiGHS."""
