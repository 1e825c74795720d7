# One address for every HTTP path. A portable Ingress cannot match the streams' paths, so nginx does.
apiVersion: apps/v1
kind: Deployment
metadata: { name: runnel-proxy }
spec:
  replicas: 2
  selector: { matchLabels: { app: runnel, service: proxy } }
  template:
    metadata: { labels: { app: runnel, service: proxy } }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: nginx
          image: nginxinc/nginx-unprivileged:1.28-alpine
          ports: [{ name: http, containerPort: 8470 }]
          readinessProbe: { tcpSocket: { port: http } }
          lifecycle: { preStop: { exec: { command: [sleep, '5'] } } }
          resources: { requests: { cpu: 50m, memory: 32Mi }, limits: { memory: 512Mi } }
          securityContext:
            {
              allowPrivilegeEscalation: false,
              readOnlyRootFilesystem: true,
              capabilities: { drop: [ALL] },
            }
          volumeMounts:
            [{ name: config, mountPath: /etc/nginx/conf.d }, { name: scratch, mountPath: /tmp }]
      volumes:
        [{ name: config, configMap: { name: runnel-proxy } }, { name: scratch, emptyDir: {} }]
---
apiVersion: v1
kind: Service
metadata: { name: runnel-proxy }
spec:
  selector: { app: runnel, service: proxy }
  ports: [{ name: http, port: 8470 }]
