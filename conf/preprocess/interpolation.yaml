# Training windows get straight lines across their gaps. Forecasts do not.
interpolate_training: true
