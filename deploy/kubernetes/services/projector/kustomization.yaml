bases: [../../service]
nameSuffix: -projector
commonLabels: { service: projector }
