from oicr_jax.config import load_config


def get_config():
    config = load_config("laptop")
    config.proposals.update(min_side=16, max_count=64)
    config.model.update(backbone="small", weights="none", width=0.125, refinements=1)
    config.train.update(steps=20, epochs=0.0, scales=(96,), proposals_per_image=8, schedule="drops", drops=(1200,))
    config.train.update(learning_rate=0.01, warmup_steps=0)
    config.test.scales = (96,)
    return config
