import contextlib
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

import underlay
from tests.support.captures import LINK_LAYERS, MACS, ethernet, ipv4, ipv6, pcap, pcapng, udp
from tests.support.traces import gains, times, traffic

PACKET = ipv4(udp())
TO_5000 = {"protocol": "udp", "destination": ":5000"}
TWO_FLOWS = [
    (ms, ethernet(ipv4(udp(*sent))))
    for ms, *sent in ((0, 5000, 100), (10, 6000, 100), (30, 5000, 1000))
]


@pytest.mark.parametrize(("link_type", "header"), LINK_LAYERS.values(), ids=LINK_LAYERS)
def test_the_ip_packets_are_found_under_every_link_layer_and_the_rest_is_counted(link_type, header):
    frames = [(0, header + PACKET), (5, b"\x80\x42" * 30), (20, header + PACKET), (25, b"")]
    found = traffic(pcap(frames, link_type), flow={"destination": "10.0.0.2:5000"})
    assert (times(found), found.reading.skipped) == ([0, 2], 2)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("options", [{}, {"nano": True}, {"snap": 44}])
def test_one_flow_is_taken_from_a_capture(order, options):
    content = pcap(TWO_FLOWS, order=order, **options)
    for saved in (content, gzip.compress(content)):
        assert times(traffic(saved, {"packet_bytes": 1000}, flow=TO_5000)) == [0, 3, 3]


def test_a_capture_with_several_flows_lists_them():
    with pytest.raises(underlay.InputError, match=r"(?s)2 flows.*10\.0\.0\.2:5000: 2 packets"):
        traffic(pcap(TWO_FLOWS))
    assert times(traffic(pcap(TWO_FLOWS), flow={})) == [0, 1, 3]


def test_each_interface_and_section_has_its_own_link_type_and_clock():
    frames = [(0, 0, ethernet(PACKET)), (0, 9000, ethernet(PACKET)), (1, 20, PACKET), (2, 5, b"?")]
    first = pcapng([(1, 6), (101, 9), (147, 6)], frames)
    second = pcapng([(9, 3)], [(0, 40, b"\0\x21" + PACKET)], ">")
    found = traffic(first + second)
    assert times(found) == [0, 2, 4, 900] and "link type 147" in found.reading.notes[0]


@pytest.mark.parametrize("wrap", [ipv4, ipv6])
@given(order=st.permutations(range(6)))
def test_fragments_belong_to_their_datagrams_flow_in_any_order(wrap, order):
    pieces = [
        ethernet(
            wrap(udp(port, 2992)[start : start + 1000], number=port, start=start, more=start < 2000)
        )
        for port in (5000, 6000)
        for start in (0, 1000, 2000)
    ]
    found = traffic(
        pcap(
            [
                (10 * order[at], piece)
                for at, piece in sorted(enumerate(pieces), key=lambda pair: order[pair[0]])
            ]
        ),
        flow=TO_5000,
    )
    assert times(found) == sorted(at - min(order[:3]) for at in order[:3])


def test_a_datagrams_number_may_be_used_again_by_another_flow():
    halves = [
        ethernet(ipv4(udp(port, 8)[start : start + 8], start=start, more=not start))
        for port, start in ((5000, 0), (5000, 8), (6000, 8), (6000, 0))
    ]
    assert times(traffic(pcap(list(zip((0, 10, 20, 30), halves, strict=True))), flow=TO_5000)) == [
        0,
        1,
    ]


@pytest.mark.parametrize("snap", [96, 65_535])
def test_an_offloaded_segment_is_as_long_as_its_frame(snap):
    segment = ethernet(ipv4(udp(5000, 4000), protocol=6, length=0))
    found = traffic(pcap([(0, segment)], snap=snap), flow={"protocol": "tcp", "source": ":4000"})
    assert times(found) == [0, 0, 0]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (pcapng([(1, 6)], [(0, 0, ethernet(PACKET))])[:-30], "packet 1: .*cut short"),
        (pcap([(0, PACKET)], 147), "link type 147.*Wireshark"),
        (pcap([(0, b"\x08\x41" + bytes(2) + MACS * 9)], 105), "encrypted"),
        (pcap([(0, MACS + b"\x08\x06" + bytes(28))]), "no IP packets"),
        (
            pcap([(0, ethernet(PACKET)), (2e11, ethernet(PACKET))]),
            "packet 2: .*beyond any run",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_capture_that_cannot_be_used_says_why(content, told):
    with pytest.raises(underlay.InputError, match=told):
        traffic(content, flow={})


def test_a_capture_is_no_channel():
    with pytest.raises(underlay.InputError, match="for 'traffic' only"):
        gains(pcap(TWO_FLOWS))


@given(st.data())
def test_a_damaged_capture_is_read_or_refused_and_never_a_traceback(data):
    link_type, header = data.draw(st.sampled_from(list(LINK_LAYERS.values())))
    frames = [(0, 0, header + PACKET[:40]), (0, 9, header + ipv6(udp(size=4)))]
    forms = [pcapng([(link_type, 6)], frames), pcap([one[1:] for one in frames], link_type)]
    content = bytearray(data.draw(st.sampled_from(forms)))
    for _ in range(3):
        content[data.draw(st.integers(4, len(content) - 1))] = data.draw(st.integers(0, 255))
    with contextlib.suppress(underlay.InputError):
        assert len(traffic(bytes(content), flow={}).samples.values) > 0
