import pmt
from gnuradio import blocks, gr
from gnuradio.directloc.blocks.shared.message_block import MessageBlock


class Collector(MessageBlock):
    def __init__(self):
        super().__init__("collector")
        self.received = []
        self.listen("in", lambda message: self.received.append(pmt.to_long(message)))


def test_a_handler_that_raises_loses_only_its_message_and_the_flowgraph_ends(capfd):
    class Sender(gr.sync_block):
        def __init__(self):
            super().__init__("sender", ["int32"], None)
            self.message_port_register_out(pmt.intern("out"))

        def work(self, inputs, _):
            for number in inputs[0].tolist():
                self.message_port_pub(pmt.intern("out"), pmt.to_pmt(number or "zero"))
            return len(inputs[0])

    top, sender, collector = gr.top_block(), Sender(), Collector()
    top.connect(blocks.vector_source_i([1, 0, 0, 2]), sender)
    top.msg_connect(sender, "out", collector, "in")
    top.run()
    assert collector.received == [1, 2]
    assert "".join(capfd.readouterr()).count("collector") == 1


def test_a_message_that_waits_when_the_sender_is_done_is_still_handled():
    collector = Collector()
    collector.insert_tail(pmt.intern("in"), pmt.from_long(7))
    collector._drain_and_finish(pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    assert collector.received == [7]
