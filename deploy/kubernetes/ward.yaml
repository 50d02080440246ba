# Three replicas of one site's policy decision point (PDP), which share a PostgreSQL database.
# docs/kubernetes.md makes the Secrets and the ConfigMaps that they need.
# Change the image, and the site's id in both places where "general" stands.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ward
  namespace: ward
spec:
  replicas: 3
  serviceName: ward-replicas
  # No replica waits for another, so one that cannot start does not hold the rest back.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: ward
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ward
    spec:
      automountServiceAccountToken: false
      # Otherwise the Services would add variables such as WARD_PORT, which look like settings.
      enableServiceLinks: false
      # Longer than WARD_DRAIN_DELAY and WARD_DRAIN_TIMEOUT together.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # Otherwise each start would open the keys' files to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: ward
      containers:
        - name: ward
          # Built from deploy/Dockerfile.
          image: registry.example/ward:1
          args: [serve]
          env:
            - name: WARD_SITE
              value: general
            - name: WARD_POLICY
              value: /etc/ward/policy
            # A folder within the volume, so that Ward owns it and can keep it private.
            - name: WARD_DATA
              value: /var/lib/ward/data
            - name: WARD_AUTHORITY
              value: /etc/ward/authority/authority.json
            - name: WARD_DATABASE
              valueFrom:
                secretKeyRef:
                  name: ward-database
                  key: url
            - name: WARD_LISTEN
              value: ":8443"
            - name: WARD_PUBLIC_LISTEN
              value: ":8444"
            - name: WARD_PROBE_LISTEN
              value: ":9090"
            - name: WARD_DNS_NAME
              value: ward.ward.svc,ward.ward.svc.cluster.local
            # The time that the Service is given to stop sending new connections.
            - name: WARD_DRAIN_DELAY
              value: 5s
            - name: WARD_DRAIN_TIMEOUT
              value: 20s
            - name: WARD_LOG_FORMAT
              value: json
            - name: GOMEMLIMIT
              value: 1800MiB
          ports:
            - name: api
              containerPort: 8443
            - name: public
              containerPort: 8444
            - name: probes
              containerPort: 9090
          # Ten minutes, since the first replica of a release may have to read the whole log.
          startupProbe:
            httpGet:
              path: /healthz
              port: probes
            periodSeconds: 2
            failureThreshold: 300
          # Not /readyz: a restart would not bring a lost database back.
          livenessProbe:
            httpGet:
              path: /healthz
              port: probes
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: probes
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          resources:
            requests:
              cpu: 500m
              memory: 2Gi
            limits:
              memory: 2Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          # With subPath, a mount would never see a change to its ConfigMap.
          volumeMounts:
            - name: data
              mountPath: /var/lib/ward
            - name: authority
              mountPath: /etc/ward/authority
              readOnly: true
            - name: global-rules
              mountPath: /etc/ward/policy/global
              readOnly: true
            - name: site-rules
              mountPath: /etc/ward/policy/sites/general
              readOnly: true
      volumes:
        - name: authority
          secret:
            secretName: ward-authority
            defaultMode: 288 # 0440
        # With a list of items, a new file's denies would be left out in silence.
        - name: global-rules
          configMap:
            name: ward-global-rules
        - name: site-rules
          configMap:
            name: ward-site-rules
  # Each replica's audit key, and the last checkpoint that it signed. With that, it notices
  # a database that has lost records.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
---
# The address for agents: ward.ward.svc:8443. TLS passes through it.
apiVersion: v1
kind: Service
metadata:
  name: ward
  namespace: ward
spec:
  selector:
    app.kubernetes.io/name: ward
  ports:
    - name: api
      port: 8443
      targetPort: api
    - name: public
      port: 8444
      targetPort: public
---
# A name for each replica, such as ward-0.ward-replicas.ward.svc, for clients that fail over by themselves.
apiVersion: v1
kind: Service
metadata:
  name: ward-replicas
  namespace: ward
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: ward
  ports:
    - name: api
      port: 8443
      targetPort: api
    - name: probes
      port: 9090
      targetPort: probes
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ward
  namespace: ward
spec:
  maxUnavailable: 1
  # While the database is down no replica is ready, and that must not stop a node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: ward
