bases: [../../service]
nameSuffix: -billing
commonLabels: { service: billing }
