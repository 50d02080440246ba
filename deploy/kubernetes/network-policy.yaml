# All that may reach the replicas, and all that they may reach. The kubelet's probes need no rule.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ward
  namespace: ward
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: ward
  policyTypes: [Ingress, Egress]
  ingress:
    # Agents ask, renew and enrol, from the namespaces that have this label.
    - from:
        - namespaceSelector:
            matchLabels:
              ward-agents: "true"
      ports:
        - port: api
        - port: public
    # Prometheus reads /metrics.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: probes
  # Add a rule for each trusted site, OpenID provider, policy bundle's host and collector of traces.
  egress:
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: kube-system
      ports:
        - port: 53
          protocol: UDP
        - port: 53
          protocol: TCP
    # PostgreSQL, wherever it is. Narrow this with "to".
    - ports:
        - port: 5432
