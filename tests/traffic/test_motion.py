"""Generated motion, and recordings read and replayed."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy import stats

from traffic import InputError, Streams, read_motion, read_trace
from traffic.motion import MOTIONS, AnyMotion, Circle, Movement, Pointer, Poses, Recorded, Vehicle, Waypoints


@pytest.fixture
def written(tmp_path):
    def write(text, name="motion.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def _speeds(positions, tick):
    return np.linalg.norm(np.diff(positions, axis=0), axis=-1) / tick


@pytest.mark.parametrize("kind", MOTIONS)
def test_paths_depend_on_the_seed_but_not_on_cuts_or_company(kind, written):
    table = {"kind": kind} | (
        {"file": written("t,x,y\n0,0,0\n5,1,2.5\n9,4,4\n")} if kind == "recording" else {}
    )
    adapter = TypeAdapter(AnyMotion)
    motion = adapter.validate_python(table)
    assert adapter.validate_python(adapter.dump_python(motion)) == motion
    whole, moving = motion.start(9, 0.3, Streams()).take(400), motion.start(4, 0.3, Streams())
    parts = [moving.take(ticks) for ticks in (1, 0, 150, 249)]
    assert whole.positions.shape == (400, 9, motion.dimensions)
    assert (whole.orientations is not None) == motion.oriented
    for field in range(1 + motion.oriented):
        assert np.array_equal(np.concatenate([part[field] for part in parts]), whole[field][:, :4])
    assert not np.array_equal(motion.start(9, 0.3, Streams(2)).take(400).positions, whole.positions)


@pytest.mark.parametrize("kind", MOTIONS)
def test_positions_between_ticks_are_those_of_a_finer_tick(kind, written):
    rows = "t,id,x,y\n0,a,0,0\n5,a,1,2.5\n9,a,4,4\n2,b,7,1\n3,b,5,5\n8,b,9,0\n"
    motion = TypeAdapter(AnyMotion).validate_python(
        {"kind": kind} | ({"file": written(rows)} if kind == "recording" else {})
    )
    tenths, moving = np.random.default_rng(1).integers(10, size=60), motion.start(2, 1, Streams())
    found = np.concatenate([moving.take_between(part / 10) for part in np.split(tenths, [1, 1, 25])])
    fine = motion.start(2, 0.1, Streams()).take(600).positions
    np.testing.assert_allclose(found, fine[10 * np.arange(60) + tenths], atol=1e-6)


def test_a_vehicle_turns_and_speeds_up_within_a_step_of_its_integration():
    start, middle, end = (
        Vehicle().start(5, 0.1, Streams()).take_between(np.full(300, offset)) for offset in (0, 0.5, 1 - 1e-9)
    )
    np.testing.assert_allclose(end[:-1], start[1:], atol=1e-6)
    first, second = middle - start, end - middle
    # Over half a step: at most 20 deg/s of turn, and 2 m/s2 of acceleration.
    turns = np.angle((second[..., 0] + 1j * second[..., 1]) / (first[..., 0] + 1j * first[..., 1]), deg=True)
    gains = (np.linalg.norm(second, axis=2) - np.linalg.norm(first, axis=2)) / 0.05
    assert (np.abs(turns).max(), np.abs(gains).max()) == pytest.approx((1, 0.1), rel=0.02)


def test_a_motion_known_only_at_its_ticks_is_interpolated():
    moving = Movement(lambda ticks: Poses(np.array([0.0, 4, 6, 14])[ticks, None, None]))
    found = [moving.take_between(np.array(part)).ravel().tolist() for part in ([0.25], [], [0.5, 0.75])]
    assert found == [[1], [], [5, 12]]


@pytest.mark.parametrize(("motion", "tick"), [(Pointer(), 0.1), (Waypoints(), 1), (Vehicle(), 1)])
def test_the_start_is_like_any_later_time(motion, tick):
    early = motion.start(4000, tick, Streams(1)).take(2).positions
    late = motion.start(4000, tick, Streams(2)).take(200).positions[-2:]
    for measure in (
        lambda pair: _speeds(pair, tick)[0],
        lambda pair: abs(pair[0, :, 0] - motion.extent() / 2),
    ):
        assert stats.ks_2samp(measure(early), measure(late)).pvalue > 0.001


def test_waypoint_speeds_have_their_time_average():
    speeds = _speeds(Waypoints(speed=3, pause=0).start(50_000, 1e-4, Streams()).take(2).positions, 1e-4)
    assert abs(speeds.mean() - 2 / np.log(3)) < 3.29 * speeds.std() / np.sqrt(speeds.size)


def test_a_pointer_rests_and_keeps_to_the_pixels_of_its_screen():
    positions = Pointer(width=800, height=600).start(20, 1 / 60, Streams()).take(6000).positions
    assert (
        not (positions % 1).any() and positions.min() >= 0 and (positions.max(axis=(0, 1)) < [800, 600]).all()
    )
    assert 0.3 < np.mean(_speeds(positions, 1) == 0) < 0.7


def test_a_vehicle_keeps_its_limits():
    vehicle = Vehicle(speed="72 km/h", acceleration=1.5, turn_rate="15 deg/s")
    positions, orientations = vehicle.start(30, 0.1, Streams()).take(4000)
    speeds, turns = _speeds(positions, 0.1), np.diff(np.unwrap(orientations[..., 0], axis=0), axis=0) / 0.1
    assert 19 < speeds.max() <= 20 + 1e-9
    assert np.abs(np.diff(speeds, axis=0)).max() / 0.1 == pytest.approx(1.5)
    assert np.degrees(np.abs(turns).max()) == pytest.approx(15)
    assert np.abs(positions[..., :2] - 500).max() < 700


@pytest.mark.parametrize("motion", [Vehicle(), Circle()])
def test_entities_face_the_way_that_they_go(motion):
    positions, orientations = motion.start(10, 0.05, Streams()).take(1000)
    steps = np.diff(positions, axis=0)
    assert np.cos(np.arctan2(steps[..., 1], steps[..., 0]) - orientations[1:, :, 0]).min() > 0.9999


def test_replay_follows_each_track_and_never_jumps(written):
    files = [written(f"t,x,y\n0,0,{y}\n10,10,{y}\n", f"{y}.csv") for y in (0.5, 1.5)]
    positions = Recorded(files=files).start(40, 1, Streams()).take(50).positions
    assert positions[:13, 1].tolist() == [[x, 1.5] for x in (*range(11), 9, 8)]
    np.testing.assert_allclose(_speeds(positions, 1), 1)
    assert len(np.unique(positions[0, :, 0])) > 5
    with pytest.raises(ValidationError, match="mix 2-D in m and 3-D in m"):
        Recorded(files=[files[0], written("t,x,y,z\n0,1,1,1\n")])


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_a_pointer_log_holds_its_latest_true_position(written, scale):
    events = [
        (0, "Move", 1, 1),
        (16, "Move", 2, 1),
        (16, "Move", 3, 1),
        (32, "Move", 4, 1),
        (48, "Move", 5, 1),
    ]
    events += [(90, "Move", 65535, 65535), (190, "Scroll", 0, 0), (300, "Move", 9, 2)]
    rows = [
        f"{row},{(time + 5000) * scale:g},{state},{x},{y}" for row, (time, state, x, y) in enumerate(events)
    ]
    recording = read_trace(written("\n".join(["record timestamp,client timestamp,state,x,y", *rows])))
    assert (recording.unit, recording.duration, len(recording)) == ("px", 0.3, 8)
    assert recording.sampled(0.1)[:, 0].tolist() == [[1, 1], [5, 1], [5, 1], [9, 2]]
    assert recording.sampled(0.016)[1, 0, 0] == 3


def test_entities_are_interpolated_while_present(written):
    path = written("who,frame,a,b,c\nann,0,0,0,1\nbob,10,5,5,5\nann,20,2,1,1\nbob,30,7,5,3\n")
    with pytest.raises(InputError, match="set time_column and position_columns"):
        read_motion(path)
    positions = read_motion(path, id_column="who", position_columns="a,b,5", fps=10).sampled(1)
    gone = [np.nan] * 3
    expected = [[[0, 0, 1], gone], [[1, 0.5, 1], [5, 5, 5]], [[2, 1, 1], [6, 5, 4]], [gone, [7, 5, 3]]]
    np.testing.assert_allclose(positions, expected)


def test_a_faulty_cell_is_named(written):
    with pytest.raises(InputError, match="line 3, column 'y'"):
        read_motion(written("t,x,y\n0,1,1\n1,2,oops\n2,3,3\n"))


def test_pedestrians_move_at_the_velocities_that_their_file_gives(shared_data):
    path = shared_data / "motion/pedestrians/eth_obsmat.txt"
    recording, rows = read_motion(path), np.loadtxt(path)
    assert (recording.entities, recording.dimensions) == (len(set(rows[:, 1])), 2)
    speed = np.nanmean(_speeds(recording.sampled(0.4), 0.4))
    assert speed == pytest.approx(np.hypot(rows[:, 5], rows[:, 7]).mean(), rel=0.03)
