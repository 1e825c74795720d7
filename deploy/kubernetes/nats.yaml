apiVersion: v1
kind: Service
metadata: { name: nats }
spec:
  clusterIP: None
  # The servers must find each other before any of them is ready.
  publishNotReadyAddresses: true
  selector: { app: nats }
  ports:
    [{ name: client, port: 4222 }, { name: cluster, port: 6222 }, { name: monitor, port: 8222 }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: nats }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: nats } }
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: nats }
spec:
  serviceName: nats
  replicas: 3
  podManagementPolicy: Parallel
  selector: { matchLabels: { app: nats } }
  template:
    metadata: { labels: { app: nats } }
    spec:
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsUser: 1000, fsGroup: 1000, runAsNonRoot: true }
      topologySpreadConstraints:
        - {
            maxSkew: 1,
            topologyKey: kubernetes.io/hostname,
            whenUnsatisfiable: ScheduleAnyway,
            labelSelector: { matchLabels: { app: nats } },
          }
      initContainers:
        - name: config
          image: runnel
          args: [secret, nats-config, --store-dir, /data, --out, /config/nats.conf]
          envFrom: [{ secretRef: { name: runnel } }]
          volumeMounts: [{ name: config, mountPath: /config }]
      containers:
        - name: nats
          image: nats:2.14-alpine
          args:
            - --config=/config/nats.conf
            - --name=$(POD)
            - --http_port=8222
            - --cluster_name=runnel
            - --cluster=nats://route:$(NATS_PASSWORD)@0.0.0.0:6222
            - --routes=nats://route:$(NATS_PASSWORD)@nats-0.nats:6222,nats://route:$(NATS_PASSWORD)@nats-1.nats:6222,nats://route:$(NATS_PASSWORD)@nats-2.nats:6222
          env:
            - { name: POD, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - {
                name: NATS_PASSWORD,
                valueFrom: { secretKeyRef: { name: runnel, key: NATS_PASSWORD } },
              }
            - { name: GOMEMLIMIT, value: 1800MiB }
          startupProbe: { httpGet: { path: /healthz, port: 8222 }, failureThreshold: 360 }
          livenessProbe:
            { httpGet: { path: '/healthz?js-enabled-only=true', port: 8222 }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: '/healthz?js-server-only=true', port: 8222 } }
          resources: { requests: { cpu: 500m, memory: 1Gi }, limits: { memory: 2Gi } }
          volumeMounts: [{ name: config, mountPath: /config }, { name: data, mountPath: /data }]
      volumes: [{ name: config, emptyDir: { medium: Memory } }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 20Gi } } }
