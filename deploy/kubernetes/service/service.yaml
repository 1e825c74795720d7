apiVersion: v1
kind: Service
metadata: { name: runnel }
spec:
  selector: { app: runnel }
  ports: [{ name: http, port: 8470 }, { name: grpc, port: 8471 }]
