bases: [../../service]
nameSuffix: -command-api
commonLabels: { service: command-api }
