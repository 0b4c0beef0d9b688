uri: null           # null: MLFLOW_TRACKING_URI, else ./mlflow.db with artifacts in ./mlruns
wait_minutes: 10    # how long a finished run waits for a server that is down
artifact_location: null  # a folder or a URI; null is the store's own place
