bases: [../../service]
nameSuffix: -run-executor
commonLabels: { service: run-executor }
