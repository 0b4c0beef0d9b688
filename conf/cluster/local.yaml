address: null       # the head's HOST:PORT, or auto; null starts a private Ray on this machine
cpus_per_trial: 1   # also the threads that each worker computes with
gpus_per_trial: 0   # 0.25 puts four workers on each GPU
workers: null       # the most workers to start; null fills the cluster
wait_minutes: 10    # how long to wait for a node to return once every worker is lost
