# Runs a restore as a Kubernetes Indexed Job, one shard for each pod. See ../shards.md.
#
# It needs:
#   - a ReadWriteMany claim named "shared", with the restic-rush program at bin/restic-rush
#   - a Secret named "restic", with RESTIC_REPOSITORY, RESTIC_PASSWORD and the back end's variables
apiVersion: batch/v1
kind: Job
metadata:
  name: restic-rush-restore
spec:
  completionMode: Indexed
  completions: 8 # the same number as in --shard below
  parallelism: 8
  backoffLimitPerIndex: 3
  podFailurePolicy:
    rules:
      - action: Ignore # An eviction does not count as an attempt.
        onPodConditions:
          - type: DisruptionTarget
      - action: FailJob # No repository, or a wrong password.
        onExitCodes:
          operator: In
          values: [10, 12]
  template:
    metadata:
      labels:
        app.kubernetes.io/name: restic-rush
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      # Pods on one node share its link.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: restic-rush
      containers:
        - name: restore
          image: gcr.io/distroless/static-debian12 # runs as root, which setting owners takes
          command: [/shared/bin/restic-rush]
          args:
            - restore
            - latest
            - --target=/shared/restored
            - --shard=auto/8
            - --job-dir=/shared/jobs/$(JOB_UID)
            - --cache-dir=/cache
          env:
            - name: JOB_UID # Each Job gets a new job directory.
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['batch.kubernetes.io/controller-uid']
          envFrom:
            - secretRef:
                name: restic
          resources:
            requests:
              cpu: "2"
              memory: 2Gi
            limits:
              memory: 2Gi
          volumeMounts:
            - name: shared
              mountPath: /shared
            - name: cache
              mountPath: /cache
      volumes:
        - name: shared
          persistentVolumeClaim:
            claimName: shared
        - name: cache
          emptyDir: {}
