"""Many frames or channels as a few pictures, and how much of each there is in every one."""
