"""Ray Tune with Optuna, the store of fits and MLflow. Knows nothing of glucose."""
