# The service account needs a role with job_policy.json, by IRSA or Pod Identity.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: medallion-run
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 43200
      backoffLimit: 3
      # Only exit code 75, and the loss of the node, are worth another try.
      podFailurePolicy:
        rules:
          - action: Ignore
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
          - action: FailJob
            onExitCodes: {containerName: medallion, operator: NotIn, values: [75]}
      template:
        spec:
          serviceAccountName: medallion
          restartPolicy: Never
          containers:
            - name: medallion
              image: ACCOUNT.dkr.ecr.REGION.amazonaws.com/medallion-jobs
              command: [medallion, run, "s3://BUCKET/medallion/config/taxi.yaml", --log-format, json]
              env: [{name: AWS_REGION, value: REGION}]
              resources:
                limits: {cpu: "4", memory: 8Gi}
              securityContext: {runAsNonRoot: true, readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}
              volumeMounts: [{name: spill, mountPath: /spill}]
          volumes: [{name: spill, emptyDir: {}}]
