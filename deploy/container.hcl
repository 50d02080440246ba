# The image's settings. Override them with WARD_ variables, or mount another file here.
policy       = "policy"
data         = "/var/lib/ward"
listen       = ":8443"
probe_listen = ":9090"
log_format   = "json"
