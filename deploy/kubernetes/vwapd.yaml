# Three shards of one feed. Needs Kubernetes 1.28 or later, for the pod-index label, and:
#   kubectl create secret generic vwapd --from-literal=DATABASE_URL=postgres://...
apiVersion: v1
kind: ConfigMap
metadata:
  name: vwapd
data:
  vwapd.toml: |
    [log]
    format = "json"

    [[feeds]]
    venue = "binance"
    symbols = ["*USDT"]
---
apiVersion: v1
kind: Service
metadata:
  name: vwapd
  labels:
    app.kubernetes.io/name: vwapd
spec:
  clusterIP: None
  # A shard that is not ready is the one whose metrics matter most.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: vwapd
  ports:
    - name: http
      port: 9714
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: vwapd
spec:
  serviceName: vwapd
  # Change this together with the count in VWAPD_SHARD.
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: vwapd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vwapd
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9714"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      # Venues limit requests by address, so shards gain most on different nodes.
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: vwapd
      containers:
        - name: vwapd
          # Built from deploy/Dockerfile and pushed to your registry.
          image: vwapd:0.2.0
          env:
            - name: VWAPD_CONFIG
              value: /etc/vwapd/vwapd.toml
            - name: POD_INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - name: VWAPD_SHARD
              value: $(POD_INDEX)/3
          envFrom:
            - secretRef:
                name: vwapd
          ports:
            - name: http
              containerPort: 9714
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/vwapd
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: vwapd
