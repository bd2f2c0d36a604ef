"""The runtimes that an ONNX file must suit. Each takes the file's content, and gives a function of its inputs."""

import onnxruntime
import openvino


def in_onnx_runtime(content):
    session = onnxruntime.InferenceSession(content)
    return lambda *arrays: session.run(
        None, {x.name: array for x, array in zip(session.get_inputs(), arrays, strict=True)}
    )


def in_openvino(content):
    core = openvino.Core()
    compiled = core.compile_model(core.read_model(content), "CPU", {"INFERENCE_PRECISION_HINT": "f32"})
    return lambda *arrays: list(compiled(arrays).to_tuple())


RUNTIMES = [in_onnx_runtime, in_openvino]
