"""One small model, trained on gloo by the library that TRAINER names."""

import os
import threading
import time

import torch
from common import strikes


class Rows(torch.utils.data.Dataset):
    def __init__(self):
        self.served = 0

    def __len__(self):
        return 100_000

    def __getitem__(self, index):
        time.sleep(0.02)
        self.served += 1
        if self.served == 20 and torch.distributed.get_rank() == 1:
            if strikes("hang"):
                threading.Event().wait()  # hang
            if strikes("crash"):
                raise ValueError("bad row")  # crash
            strikes("steady")
        return {"x": torch.randn(64)}


class Model(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = torch.nn.Sequential(torch.nn.Linear(64, 64), torch.nn.Linear(64, 1))

    def forward(self, x):
        return {"loss": self.layers(x).square().mean()}


def loader():
    return torch.utils.data.DataLoader(Rows(), batch_size=2)


def sgd(model):
    return torch.optim.SGD(model.parameters(), lr=0.001)


def lightning():
    import lightning

    class Module(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.model = Model()

        def training_step(self, batch):
            return self.model(**batch)

        def configure_optimizers(self):
            return sgd(self)

    settings = {"logger": False, "enable_checkpointing": False, "max_epochs": 1}
    lightning.Trainer(accelerator="cpu", devices=2, strategy="ddp", **settings).fit(Module(), loader())


def accelerate():
    from accelerate import Accelerator

    accelerator, model = Accelerator(cpu=True), Model()
    model, optimizer, batches = accelerator.prepare(model, sgd(model), loader())
    for batch in batches:
        accelerator.backward(model(**batch)["loss"])
        optimizer.step()


def transformers():
    from transformers import Trainer, TrainingArguments

    settings = {"use_cpu": True, "ddp_backend": "gloo", "report_to": [], "save_strategy": "no"}
    arguments = TrainingArguments("out", per_device_train_batch_size=2, **settings)
    Trainer(Model(), arguments, train_dataset=Rows()).train()


def deepspeed():
    import deepspeed

    deepspeed.ops.__compatible_ops__.clear()  # else it first compiles an extension, for minutes
    deepspeed.init_distributed("gloo")
    model = Model()
    config = {"train_micro_batch_size_per_gpu": 2, "zero_optimization": {"stage": 1}}
    optimizer = torch.optim.Adam(model.parameters())
    engine, *_ = deepspeed.initialize(model=model, optimizer=optimizer, config=config)
    for batch in loader():
        engine.backward(engine(**batch)["loss"])
        engine.step()


def fsdp2():
    from torch.distributed.device_mesh import init_device_mesh
    from torch.distributed.fsdp import fully_shard

    torch.distributed.init_process_group("gloo")
    model = fully_shard(Model(), mesh=init_device_mesh("cpu", (2,)))
    optimizer = sgd(model)
    for batch in loader():
        model(**batch)["loss"].backward()
        optimizer.step()


if __name__ == "__main__":
    globals()[os.environ["TRAINER"]]()
