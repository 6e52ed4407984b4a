# A job that is wrapped in `meshadmin run`. It needs no privilege, and its image needs no change.
#
#   meshadmin keygen > mesh.secret
#   kubectl create secret generic meshadmin --from-file mesh.secret
#   kubectl apply -f job.yaml
#   kubectl exec job/train -c train -- /opt/meshadmin/meshadmin diagnose
#
# A job that has hung for ten minutes is stopped, and its pods are replaced. Any other failure fails the Job.
# The diagnosis ends each pod's log, and so is its termination message:
#
#   kubectl get pods -l batch.kubernetes.io/job-name=train -o jsonpath='{..terminated.message}'
apiVersion: v1
kind: Service
metadata:
  name: train
spec:
  clusterIP: None
  publishNotReadyAddresses: true # the pods look for train-0.train before any is ready
  selector:
    batch.kubernetes.io/job-name: train
---
apiVersion: batch/v1
kind: Job
metadata:
  name: train
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  backoffLimit: 6 # a hang fails both pods, so this allows three new starts
  podFailurePolicy:
    rules: # run exits with the status of torchrun, or with 75 if it stopped the job
      - action: FailJob
        onExitCodes: {containerName: train, operator: NotIn, values: [75]}
  template:
    spec:
      subdomain: train
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000 # the secret's file is root's, and is read through this group
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: meshadmin
          image: meshadmin:latest
          imagePullPolicy: IfNotPresent
          command: [cp, /usr/local/bin/meshadmin, /usr/local/bin/py-spy, /opt/meshadmin]
          securityContext: &unprivileged
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: meshadmin, mountPath: /opt/meshadmin}
      containers:
        - name: train
          image: train:latest # yours
          imagePullPolicy: IfNotPresent
          command: [/opt/meshadmin/meshadmin, run, --on-hang=stop, --]
          args:
            - torchrun
            - --nnodes=2
            - --node-rank=$(JOB_COMPLETION_INDEX)
            - --master-addr=train-0.train
            - --nproc-per-node=1 # one for each GPU that you add under resources
            - train.py
          env: # variables, so that `kubectl exec` has them too
            - name: MESH_ADMIN_BIND
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - {name: MESH_ADMIN_JOIN, value: train-0.train}
            - {name: MESH_ADMIN_SECRET_FILE, value: /etc/meshadmin/mesh.secret}
            - {name: MESH_ADMIN_DATA_DIR, value: /opt/meshadmin/data} # goes with the pod, and the evidence with it
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext: *unprivileged
          volumeMounts:
            - {name: meshadmin, mountPath: /opt/meshadmin}
            - {name: secret, mountPath: /etc/meshadmin, readOnly: true} # a subPath would miss a new secret
      volumes:
        - name: meshadmin
          emptyDir: {}
        - name: secret
          secret: {secretName: meshadmin, defaultMode: 0440}
