description: The plug-in's formulation beside a built-in one.
instances: [gms-small]
formulations: [gms/best-fit, gms/step]
time_limit: 10
