# It needs the secret "runnel". See docs/deployment.md.
# Its fields are the older ones, which the kubectl of Debian reads too.
resources: [nats.yaml, proxy.yaml]
bases:
  - services/command-api
  - services/stream-gateway
  - services/run-executor
  - services/projector
  - services/memory
  - services/billing
  - services/audit
  - services/webhooks
images: [{ name: runnel, newName: runnel, newTag: 0.2.0 }]
configMapGenerator:
  - { name: runnel, literals: ['runnel.yaml=providers: {}'] }
  - { name: runnel-proxy, files: [proxy.conf] }
