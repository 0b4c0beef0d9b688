# A sweep on KubeRay 1.6 or later: kubectl apply --filename experiments/cluster/rayjob.yaml
# It needs the image from the Dockerfile beside it, and a volume claim named bglp that holds the
# cohort under data/. Only the head mounts that. A job that is retried or applied again resumes.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: bglp
spec:
  entrypoint: >-
    python -m bglp.tune +experiment=glu_ensemble budget=paper
    dataset=files dataset.path=/bglp/data output_dir=/bglp/outputs/glu_ensemble
    tracking.uri=sqlite:////bglp/mlruns/mlflow.db store.path=/bglp/fits
    cluster.address=auto cluster.gpus_per_trial=0.25
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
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
      - groupName: gpu
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                resources:
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
