# Consumers keep their state in the store, so they need no volume and no fixed name. Replicas
# beyond the number of partitions stand idle.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamsketch-consumer
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: streamsketch, app.kubernetes.io/component: consumer }
  template:
    metadata:
      labels: { app.kubernetes.io/name: streamsketch, app.kubernetes.io/component: consumer }
    spec:
      terminationGracePeriodSeconds: 60 # SIGTERM starts the last snapshots
      automountServiceAccountToken: false
      # Service links would set STREAMSKETCH_* variables, which the program reads as options.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - name: settings
          configMap: { name: streamsketch-settings }
      containers:
        - name: consumer
          image: streamsketch
          args: [consume, --config, /etc/streamsketch/settings.toml, --metrics-host, 0.0.0.0, --metrics-port, "9464"]
          ports:
            - { name: metrics, containerPort: 9464 }
          resources: # docs/sizing.md says how these grow
            requests: { cpu: 500m, memory: 1Gi }
            limits: { cpu: "2", memory: 2Gi }
          envFrom:
            - configMapRef: { name: streamsketch-environment }
            - secretRef: { name: streamsketch-credentials, optional: true }
          volumeMounts:
            - { name: settings, mountPath: /etc/streamsketch, readOnly: true }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
---
# Gives Prometheus an address for each consumer. One that is not ready has the most to tell.
apiVersion: v1
kind: Service
metadata:
  name: streamsketch-consumer
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: streamsketch, app.kubernetes.io/component: consumer }
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
