apiVersion: v1
kind: Namespace
metadata:
  name: ward
  labels:
    pod-security.kubernetes.io/enforce: restricted
