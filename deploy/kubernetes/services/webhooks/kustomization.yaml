bases: [../../service]
nameSuffix: -webhooks
commonLabels: { service: webhooks }
