# An example of /etc/ward/ward.hcl. A relative path starts from this file's folder.
policy = "policy"
site   = "birmingham"
data   = "/var/lib/ward"

# A host that is named here goes into the server's certificate.
listen = ":8443"

# /healthz, /readyz and /metrics, to anyone and without TLS.
probe_listen = "127.0.0.1:9090"

# To keep the disk from filling, move old audit records to another. Under systemd, also
# name that folder in ReadWritePaths.
# archive_to    = "/mnt/archive/ward"
# archive_after = "90d"

max_in_flight = 1024

# Behind a load balancer, make the delay longer than it takes to notice /readyz.
drain_delay   = "0s"
drain_timeout = "20s"

log_format = "text"
log_level  = "info"

# For replicas, put WARD_DATABASE=postgres://… in /etc/ward/ward.env, which only root
# need be able to read.
