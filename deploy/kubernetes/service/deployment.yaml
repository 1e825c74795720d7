# What all eight services share. Each folder under ../services gives it a name.
apiVersion: apps/v1
kind: Deployment
metadata: { name: runnel }
spec:
  replicas: 2
  selector: { matchLabels: { app: runnel } }
  template:
    metadata:
      labels: { app: runnel }
      annotations: { prometheus.io/scrape: 'true', prometheus.io/port: '8470' }
    spec:
      # Five seconds to leave the endpoints, twenty to finish runs, and some to hand the rest over.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      # They would arrive as RUNNEL_… variables.
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: runnel
          image: runnel
          args: [serve, $(SERVICE), --host, 0.0.0.0]
          envFrom: [{ secretRef: { name: runnel } }]
          env:
            - name: SERVICE
              valueFrom: { fieldRef: { fieldPath: "metadata.labels['service']" } }
            - {
                name: NATS_URL,
                value: 'nats://runnel:$(NATS_PASSWORD)@nats-0.nats:4222,nats-1.nats:4222,nats-2.nats:4222',
              }
            - { name: RUNNEL_CONFIG, value: /etc/runnel/runnel.yaml }
            - { name: RUNNEL_LOG_REPLICAS, value: '3' }
            # 14 GiB of each server's 20. Raise the two together.
            - { name: RUNNEL_LOG_MAX_BYTES, value: '15032385536' }
            - { name: RUNNEL_EXECUTOR_DRAIN_MS, value: '20000' }
          ports: [{ name: http, containerPort: 8470 }]
          startupProbe:
            { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 60 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, periodSeconds: 3 }
          lifecycle: { preStop: { exec: { command: [sleep, '5'] } } }
          resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 1Gi } }
          securityContext:
            {
              allowPrivilegeEscalation: false,
              readOnlyRootFilesystem: true,
              capabilities: { drop: [ALL] },
            }
          volumeMounts: [{ name: config, mountPath: /etc/runnel }]
      volumes: [{ name: config, configMap: { name: runnel } }]
