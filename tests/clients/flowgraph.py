"""A GNU Radio flowgraph that plays a file of float32 rows into a ZMQ PUB Sink, over and over.

It runs under the Python that has GNU Radio, and prints its address.
Usage: flowgraph.py FILE CHANNELS VECTOR_LENGTH KEY
"""

import sys

import pmt
from gnuradio import blocks, gr, zeromq

path, channels, vector, key = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
size = gr.sizeof_float * vector

# One value of every type that a tag can hold.
values = [pmt.PMT_T, pmt.PMT_F, pmt.PMT_NIL, pmt.intern("text"), pmt.from_long(5)]
values += [pmt.from_long(2**40), pmt.from_uint64(7), pmt.from_double(0.5), pmt.from_complex(1j)]
values += [pmt.make_vector(2, pmt.PMT_T), pmt.to_pmt({"a": 1, "b": (2, 3.0)})]
values += [pmt.cons(pmt.PMT_T, pmt.PMT_F)]
for kind in ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"]:
    values.append(getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3]))

graph = gr.top_block()
source = blocks.file_source(size, path, True)
tagged = blocks.tags_strobe(size, pmt.to_pmt(0), 997)
everything = pmt.make_vector(len(values), pmt.PMT_NIL)
for index, value in enumerate(values):
    pmt.vector_set(everything, index, value)
tagged.set_value(everything)
add = blocks.add_ff(vector)
throttle = blocks.throttle(size, 50_000 * channels / vector)
sink = zeromq.pub_sink(gr.sizeof_float, vector, "tcp://127.0.0.1:*", 100, True, -1, key)
graph.connect(source, (add, 0))
graph.connect(tagged, (add, 1))
graph.connect(add, throttle, sink)
graph.start()
print(sink.last_endpoint(), flush=True)
sys.stdin.read()
graph.stop()
graph.wait()
