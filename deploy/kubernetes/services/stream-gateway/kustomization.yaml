bases: [../../service]
nameSuffix: -stream-gateway
commonLabels: { service: stream-gateway }
