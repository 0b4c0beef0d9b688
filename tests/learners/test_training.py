"""How networks learn, with each kernel: against a plain torch loop, and rule by rule."""

import signal
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from torch.nn import functional

from bglp.errors import InputError
from bglp.learners.base import Shape
from bglp.learners.training.member import PackMember
from bglp.learners.training.objective import Batch
from tests.learners.problems import NEURAL, examples, forecast, learner, problem

SHAPE = Shape(steps=5, channels=2, static=2, outputs=2)
LOSSES = {
    "mse": functional.mse_loss,
    "rmse": lambda forecast, targets: functional.mse_loss(forecast, targets).sqrt(),
    "mae": functional.l1_loss,
    "huber": functional.huber_loss,
    "cauchy": lambda forecast, targets: (1 + ((forecast - targets) ** 2).mean(1)).log().mean(),
}

each_path = pytest.mark.parametrize(
    "model",
    [learner("mlp"), learner("nhits"), learner("mlp", trainer={"gradient_clip_val": 1})],
    ids=["C", "vmap", "Trainer"],
)


@pytest.fixture(params=["compiled", "packed"])
def either_kernel(request, monkeypatch):
    if request.param == "packed":
        monkeypatch.setenv("BGLP_CC", "")


def unwatched(rows):
    return replace(problem(rows), validation=None)


def tensors(train):
    arrays = train.inputs.sequence, train.inputs.static, train.targets, train.later
    return Batch(*map(torch.tensor, arrays))


@pytest.mark.parametrize("loss", LOSSES)
def test_a_fit_equals_a_plain_loop_with_adamw(either_kernel, loss):
    model = learner("mlp", loss=loss, weight_decay=0.3, learning_rate=0.005)
    task = problem(rows=96)
    twin = PackMember(model, task)  # for the first weights and the order of the rows
    first = torch.nn.utils.parameters_to_vector(model._start(twin, SHAPE).parameters())
    plain = torch.nn.Sequential(torch.nn.Linear(12, 8), torch.nn.ReLU(), torch.nn.Linear(8, 2))
    torch.nn.utils.vector_to_parameters(first.detach(), plain.parameters())
    optimizer = torch.optim.AdamW(plain.parameters(), 0.005, weight_decay=0.3)
    x, y = torch.tensor(task.train.inputs.flat()), torch.tensor(task.train.targets)
    for _ in range(model.epochs):
        for rows in twin.shuffle():
            optimizer.zero_grad()
            LOSSES[loss](plain(x[rows]), y[rows]).backward()
            optimizer.step()
    expected = plain(torch.tensor(task.validation.inputs.flat())).detach()
    (fitted,) = model.fit([task], "cpu")
    assert_allclose(model.predict(fitted.state, task.validation.inputs, "cpu"), expected, atol=1e-5)
    held_loss = LOSSES[loss](expected, torch.tensor(task.validation.targets))
    assert fitted.curve[-1] == pytest.approx(held_loss.item(), rel=1e-4)


def gradients(model, task):
    """The objective at its first weights, and their gradients by name."""
    objective = model._objective(SHAPE, seed=0)
    objective(tensors(task.train))[1].backward()
    return objective, {name: w.grad for name, w in objective.named_parameters() if w.requires_grad}


@pytest.mark.parametrize("name", NEURAL)
def test_each_auxiliary_loss_changes_the_networks_gradients(name):
    task = problem(rows=32)
    _, own = gradients(learner(name), task)
    for game in ("adversarial", "collaborative"):
        _, played = gradients(learner(name, **{game: 100.0}), task)
        for key in own:
            assert (played[key] - own[key]).norm() > 1e-3 * own[key].norm(), (game, key)


def test_one_backward_pass_gives_each_player_the_gradient_of_its_own_loss():
    task = problem(rows=32)
    objective, found = gradients(learner("mlp", adversarial=3.0, collaborative=0.7), task)
    sequence, static, targets, later = tensors(task.train)[:4]
    predicted = objective.network(sequence, static)

    def surprise(horizon, label):
        logits = objective.discriminator(sequence[..., 0], horizon, later)
        return functional.binary_cross_entropy_with_logits(logits, torch.full_like(logits, label))

    next_stretch = objective.successor(sequence.flatten(1), static, predicted)
    successor = functional.mse_loss(next_stretch, later)
    losses = {
        "network": functional.mse_loss(predicted, targets)
        + 3.0 * surprise(predicted, 1)
        + 0.7 * successor,
        "successor": successor,
        "discriminator": surprise(targets, 1) + surprise(predicted, 0),
    }
    for key, weight in objective.named_parameters():
        loss = losses[key.partition(".")[0]]
        (expected,) = torch.autograd.grad(loss, weight, retain_graph=True)
        torch.testing.assert_close(found[key], expected)


@pytest.mark.parametrize("game", ["adversarial", "collaborative"])
def test_an_auxiliary_moves_the_fit_and_is_then_dropped(either_kernel, game):
    (alone,), (played,) = (learner("mlp", **{game: x}).fit([problem()], "cpu") for x in (0, 1))
    assert played.state.keys() == alone.state.keys()
    assert np.abs(played.state["head.0.weight"] - alone.state["head.0.weight"]).max() > 1e-3


def test_stopping_early_goes_back_to_the_best_epoch(either_kernel):
    task = problem()
    task = replace(task, validation=replace(task.validation, targets=task.validation.targets / 3))
    model = learner("mlp", epochs=50, patience=3, learning_rate=0.005)
    (fitted,) = model.fit([task], "cpu")
    assert 4 < len(fitted.curve) == np.argmin(fitted.curve) + 1 + 3 < 50
    errors = model.predict(fitted.state, task.validation.inputs, "cpu") - task.validation.targets
    assert np.mean(errors**2) == pytest.approx(min(fitted.curve), rel=1e-5)


def test_an_epoch_shows_every_row_and_max_steps_cuts_it_short():
    member = PackMember(learner("mlp", batch_size=32, max_steps=6), unwatched(rows=100))
    first = member.next_epoch().rows
    assert first.shape == (4, 32)
    assert set(first.ravel()) == set(range(100))
    member.end_epoch(1.0, None, None)
    assert not member.done
    second = member.next_epoch().rows
    assert second.shape == (2, 32)
    assert (second != first[:2]).any()
    member.end_epoch(1.0, None, None)
    assert member.done


def learning_rates(losses, **changes):
    """Each step's rate, read from weight decay's factor, 1 - rate."""
    model = learner("mlp", epochs=len(losses), learning_rate=0.5, weight_decay=1, **changes)
    member, rates = PackMember(model, unwatched(rows=32)), []
    for loss in losses:
        rates += list(1 - member.next_epoch().adam[:, 2])
        member.end_epoch(loss, None, None)
    return np.array(rates)


def test_a_plateau_cuts_the_rate_to_a_tenth():
    rates = learning_rates([3, 2, 2, 2, 1, 1, 1, 1], schedule="plateau", plateau_patience=2)
    assert_allclose(rates, [0.5] * 4 + [0.05] * 3 + [0.005], atol=1e-6)


def test_training_can_end_at_a_cut_of_the_rate():
    model = learner("mlp", epochs=99, schedule="plateau", plateau_patience=2, plateau_cuts=2)
    member, done = PackMember(model, unwatched(rows=32)), []
    for loss in (3, 2, 2, 2, 1, 1, 1):
        member.next_epoch()
        member.end_epoch(loss, None, None)
        done.append(member.done)
    assert done == [False] * 6 + [True]


def test_the_cosine_warms_up_and_then_falls():
    rates = learning_rates([1] * 100, schedule="cosine")
    assert_allclose(rates[:5], [0.1, 0.2, 0.3, 0.4, 0.5], atol=1e-6)
    assert (np.diff(rates[4:]) < 0).all()
    assert rates[52] == pytest.approx(0.25)
    assert 0 < rates[-1] < 0.001


@pytest.mark.parametrize("name", ["mlp", "gru", "peephole_lstm", "bilstm"])
def test_a_member_that_diverges_says_so_and_spares_its_pack(either_kernel, name):
    model, sound = learner(name, hidden=9, adversarial=1.0), problem(rows=64)
    broken = replace(sound, train=replace(sound.train, targets=sound.train.targets * np.nan))
    first, second = (
        model.predict(fitted.state, sound.validation.inputs, "cpu")
        for fitted in model.fit([broken, sound], "cpu")
    )
    assert np.isnan(first).all()
    assert_allclose(second, forecast(model, sound), atol=1e-4)


def test_problems_that_cannot_be_trained_are_refused():
    with pytest.raises(InputError, match="no examples"):
        learner("mlp").fit([problem(rows=0)], "cpu")
    with pytest.raises(InputError, match="readings after the horizon"):
        task = replace(problem(), train=replace(examples(50, 0), later=None))
        learner("mlp", adversarial=1.0).fit([task], "cpu")
    with pytest.raises(ValueError, match="share shapes"):
        learner("mlp").fit([problem(), problem(steps=4)], "cpu")


@each_path
def test_a_fit_leaves_the_process_as_it_was(model, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_NTASKS", "4")
    handler, random_state = signal.getsignal(signal.SIGTERM), torch.get_rng_state()
    during, end_epoch = [], PackMember.end_epoch
    monkeypatch.setattr(
        PackMember,
        "end_epoch",
        lambda *given: during.append(signal.getsignal(signal.SIGTERM)) or end_epoch(*given),
    )
    model.fit([problem()], "cpu")
    assert set(during) == {handler}
    assert np.float32(1e-30) * np.float32(1e-10) > 0, "denormal numbers are still flushed"
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGTERM) is handler
    assert_array_equal(torch.get_rng_state(), random_state)


@each_path
def test_ctrl_c_reaches_the_caller(model, monkeypatch):
    handler = signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(PackMember, "end_epoch", lambda *_: signal.default_int_handler(2, None))
    with pytest.raises(KeyboardInterrupt):
        model.fit([problem()], "cpu")
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
@pytest.mark.parametrize("name", NEURAL)
def test_on_cuda_a_packed_member_equals_itself_alone(name):
    model = learner(name, adversarial=1.0, collaborative=1.0, learning_rate=0.003)
    task = problem()
    packed = model.fit([problem(90, seed=1), task], "cuda")[1]
    found = model.predict(packed.state, task.validation.inputs, "cpu")
    assert_allclose(found, forecast(model, task, device="cuda"), atol=0.01)
