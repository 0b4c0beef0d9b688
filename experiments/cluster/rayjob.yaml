# A run on KubeRay 1.6 or later. A RayJob runs once, and applying a finished one does nothing, so:
#
#   kubectl delete --ignore-not-found --wait --filename experiments/cluster/rayjob.yaml
#   kubectl apply --filename experiments/cluster/rayjob.yaml
#
# It needs the image from the Dockerfile beside it, and a volume claim named bglp that holds the
# cohort under data/. Only the head mounts that. A job that is retried or made again resumes.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: bglp
spec:
  entrypoint: >-
    python -m bglp.tune +experiment=glu_ensemble budget=paper
    dataset=files dataset.path=/bglp/data output_dir=/bglp/outputs/glu_ensemble
    tracking.uri=sqlite:////bglp/mlruns/mlflow.db store.path=/bglp/fits
    cluster.address=auto cluster.gpus_per_trial=0.25 cluster.wait_minutes=20
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # its cores are for the driver
      template:
        spec:
          containers:
            - name: head
              image: &image REGISTRY/bglp
              resources:
                limits: {cpu: "4", memory: 16Gi}
              volumeMounts:
                - {name: bglp, mountPath: /bglp}
          volumes:
            - name: bglp
              persistentVolumeClaim: {claimName: bglp}
    workerGroupSpecs:
      - groupName: cpu
        replicas: 2  # a run divides its first fits by the CPUs that it finds
        minReplicas: 2
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                resources:
                  limits: {cpu: "8", memory: 16Gi}
      - groupName: gpu
        replicas: 0  # one starts when there is work for a GPU
        minReplicas: 0
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                resources:
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
