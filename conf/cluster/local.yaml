address: null         # the head's HOST:PORT, or auto; null starts a private Ray on this machine
cpus_per_trial: 1     # for work on CPUs; also the threads that each worker computes with
gpus_per_trial: null  # for work on a GPU: null is a whole one, if there is one; 0.25 shares it
device: auto          # cpu or gpu forces every network onto that device
workers: null         # the most at once on CPUs, and on GPUs; null fills the cluster
wait_minutes: 10      # how long to wait when the cluster has no room for any of the work
job_minutes: null     # the longest that one job or trial may run
dashboard_port: null  # a port turns on the dashboard of a private Ray, on loopback
