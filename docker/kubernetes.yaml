# Four streams from one config, mapped by two pods. docs/deployment.md says what to change.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stratapam
data:
  stratapam.toml: |
    [http]
    allowed_hosts = ["stratapam.example.org", "stratapam-north", "stratapam-south"]

    [history]
    max_size = "4 GB"

    [streams.north-1]
    connect = "tcp://north-1.example.org:5555"
    sample_rate = "8 MHz"
    array = { elements = 64, pitch = "0.5 mm" }
    medium = { sound_speed = 1500 }
    window = { samples = 1024 }
    map = { x = ["-10 mm", "10 mm"], z = ["5 mm", "35 mm"] }
    bands.main = { frequency = "1 MHz" }

    [streams.north-2]
    connect = "tcp://north-2.example.org:5555"
    sample_rate = "8 MHz"
    array = { elements = 64, pitch = "0.5 mm" }
    medium = { sound_speed = 1500 }
    window = { samples = 1024 }
    map = { x = ["-10 mm", "10 mm"], z = ["5 mm", "35 mm"] }
    bands.main = { frequency = "1 MHz" }

    [streams.south-1]
    connect = "tcp://south-1.example.org:5555"
    sample_rate = "8 MHz"
    array = { elements = 64, pitch = "0.5 mm" }
    medium = { sound_speed = 1500 }
    window = { samples = 1024 }
    map = { x = ["-10 mm", "10 mm"], z = ["5 mm", "35 mm"] }
    bands.main = { frequency = "1 MHz" }

    [streams.south-2]
    connect = "tcp://south-2.example.org:5555"
    sample_rate = "8 MHz"
    array = { elements = 64, pitch = "0.5 mm" }
    medium = { sound_speed = 1500 }
    window = { samples = 1024 }
    map = { x = ["-10 mm", "10 mm"], z = ["5 mm", "35 mm"] }
    bands.main = { frequency = "1 MHz" }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stratapam-north
spec:
  # A second replica would map the same streams again. To map more, add a group.
  replicas: 1
  serviceName: stratapam-north
  selector:
    matchLabels: {app: stratapam, group: north}
  template:
    metadata:
      labels: {app: stratapam, group: north}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: stratapam
          image: stratapam:0.1.0
          args: [serve, /config/stratapam.toml, --stream, north-1, --stream, north-2]
          env:
            - {name: STRATAPAM_HTTP__PREFIX, value: /north}
            - {name: STRATAPAM_LOG_FORMAT, value: json}
          envFrom:
            - secretRef: {name: stratapam-tokens}
          ports:
            - {name: http, containerPort: 8000}
          # /healthz answers while kernels compile and tables are built; /readyz waits for both.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: stratapam}}
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: stratapam-north
spec:
  selector: {app: stratapam, group: north}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stratapam-south
spec:
  # A second replica would map the same streams again. To map more, add a group.
  replicas: 1
  serviceName: stratapam-south
  selector:
    matchLabels: {app: stratapam, group: south}
  template:
    metadata:
      labels: {app: stratapam, group: south}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: stratapam
          image: stratapam:0.1.0
          args: [serve, /config/stratapam.toml, --stream, south-1, --stream, south-2]
          env:
            - {name: STRATAPAM_HTTP__PREFIX, value: /south}
            - {name: STRATAPAM_LOG_FORMAT, value: json}
          envFrom:
            - secretRef: {name: stratapam-tokens}
          ports:
            - {name: http, containerPort: 8000}
          # /healthz answers while kernels compile and tables are built; /readyz waits for both.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: stratapam}}
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: stratapam-south
spec:
  selector: {app: stratapam, group: south}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# Each group has its dashboard and API under its prefix. Each stream also answers without the
# prefix, so that a client need not know which pod maps it.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: stratapam
spec:
  tls:
    - {hosts: [stratapam.example.org], secretName: stratapam-tls}
  rules:
    - host: stratapam.example.org
      http:
        paths:
          - path: /north
            pathType: Prefix
            backend: {service: {name: stratapam-north, port: {name: http}}}
          - path: /v1/streams/north-1
            pathType: Prefix
            backend: {service: {name: stratapam-north, port: {name: http}}}
          - path: /v1/streams/north-2
            pathType: Prefix
            backend: {service: {name: stratapam-north, port: {name: http}}}
          - path: /south
            pathType: Prefix
            backend: {service: {name: stratapam-south, port: {name: http}}}
          - path: /v1/streams/south-1
            pathType: Prefix
            backend: {service: {name: stratapam-south, port: {name: http}}}
          - path: /v1/streams/south-2
            pathType: Prefix
            backend: {service: {name: stratapam-south, port: {name: http}}}
