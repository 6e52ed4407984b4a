# An investigation by a real model, on one core. It takes over ten minutes and gigabytes, so no other target includes it.

.PHONY: llama-check

# One of Hugging Face's models that have SmolLM2's architecture and tokenizer. Its smaller sizes call no tools.
LLAMA_MODEL ?= HuggingFaceTB/SmolLM2-1.7B-Instruct
LLAMA_CPP := llama.cpp=9222=cpu*

llama-check: .tools/py-spy/ready .tools/llama.cpp/bin/llama-server .tools/models/$(LLAMA_MODEL).gguf
	go test -tags llama -count=1 -timeout 100m -v ./internal/testing/interop/llama -model "$(TOOLS)/models/$(LLAMA_MODEL).gguf"

.tools/gguf/ready: PACKAGES := gguf==0.19.0 huggingface_hub==2.8.0 numpy

.tools/llama.cpp/bin/llama-server:
	@command -v micromamba || { echo "install micromamba, which fetches llama.cpp from conda-forge" >&2; exit 1; }
	micromamba create --quiet --yes --prefix "$(TOOLS)/llama.cpp" --channel conda-forge '$(LLAMA_CPP)'

.tools/models/%.gguf: | .tools/gguf/ready .tools/llama.cpp/bin/llama-server
	rm -rf $@.work && mkdir -p $@.work
	.tools/gguf/bin/python internal/testing/interop/llama/convert.py $* $@.work $@.work/whole.gguf
	.tools/llama.cpp/bin/llama-quantize $@.work/whole.gguf $@.work/q8.gguf Q8_0 1 >$@.work/log 2>&1 || { cat $@.work/log >&2; exit 1; }
	mv $@.work/q8.gguf $@ && rm -r $@.work
