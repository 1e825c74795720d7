bases: [../../service]
nameSuffix: -audit
commonLabels: { service: audit }
