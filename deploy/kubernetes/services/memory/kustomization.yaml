bases: [../../service]
nameSuffix: -memory
commonLabels: { service: memory }
