"""Where a task's work runs, and how it is recorded. It knows nothing of glucose.

A task hands a `Workload` to `session.execute`, and then asks for jobs and searches through a
`RunHandle`: `contract` defines both. `cluster` runs jobs on Ray, `search` runs trials with Ray Tune
and Optuna, `fits` stores what they train, and `tracking` records it all in MLflow.
"""
