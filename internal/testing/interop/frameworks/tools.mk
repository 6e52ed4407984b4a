# The frameworks share one environment, as they do on users' machines.

interop bench: .tools/frameworks/ready nftables

.tools/frameworks/ready: PACKAGES := torch==2.16.0 numpy 'ray[train]==2.61.0' 'dask[distributed]==2026.11.0' jax==0.10.2 joblib==1.6.0 \
	pyzmq==27.3.0 uvloop==0.24.0 lightning==2.6.6 accelerate==1.16.0 transformers==5.27.1 deepspeed==0.20.3
