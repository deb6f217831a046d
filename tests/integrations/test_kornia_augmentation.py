import pytest
import torch
from kornia.augmentation import AugmentationSequential, RandomHorizontalFlip, VideoSequential

import qiscfa
from qiscfa import CameraAugmentation


def dim_camera(**arguments):
    return qiscfa.Camera.from_preset("bayer", "low-light", **arguments)


def test_each_image_is_that_of_a_camera_with_its_gain():
    augment, scenes = (
        CameraAugmentation(dim_camera(), (0.01, 1), clip=False),
        torch.rand(3, 3, 9, 8),
    )
    params = augment.forward_parameters(scenes.shape)
    assert len(params["gain"].unique()) == 3
    images = augment(scenes.double(), params)
    for scene, image, gain, seed in zip(
        scenes, images, params["gain"], params["seed"], strict=True
    ):
        torch.testing.assert_close(image, dim_camera(gain=gain.item())(scene.double(), seed=seed))


def test_masks_boxes_and_keypoints_follow_only_the_geometry():
    keys = ["input", "mask", "bbox_xyxy", "keypoints"]
    masks = torch.randint(2, (2, 1, 8, 8)).float()
    boxes, points = torch.tensor([[[1.0, 2, 4, 5]]] * 2), 7 * torch.rand(2, 3, 2)
    sample = torch.rand(2, 3, 8, 8), masks, boxes, points
    flip, photograph = RandomHorizontalFlip(p=1), CameraAugmentation(dim_camera())
    flipped = AugmentationSequential(flip, data_keys=keys)(*sample)
    result = AugmentationSequential(flip, photograph, data_keys=keys)(*sample)
    assert not torch.allclose(result[0], flipped[0])
    torch.testing.assert_close(result[1:], flipped[1:])


def test_p_skips_images_and_params_replay_the_noise():
    torch.manual_seed(0)
    pipeline = AugmentationSequential(CameraAugmentation(dim_camera(), 0.1, p=0.25))
    scenes = torch.rand(200, 3, 4, 4)
    first, params = pipeline(scenes), pipeline._params
    assert 30 < (first != scenes).flatten(1).any(1).sum() < 70
    assert not torch.equal(pipeline(scenes), first)
    assert torch.equal(pipeline(scenes, params=params), first)


@pytest.mark.parametrize("same", [False, True])
def test_same_on_batch(same):
    augment = CameraAugmentation(dim_camera(), (0.01, 1))
    first, second = AugmentationSequential(augment, same_on_batch=same)(torch.ones(2, 3, 8, 8) / 2)
    assert torch.equal(first, second) == same


def test_gradients_reach_the_atom_and_the_scene():
    pipeline = AugmentationSequential(CameraAugmentation(dim_camera(learnable=True)))
    scenes = torch.rand(2, 3, 8, 8, requires_grad=True)
    pipeline(scenes).square().sum().backward()
    (atom,) = pipeline.parameters()
    assert atom.grad.any() and scenes.grad.any()


def test_a_chance_above_one_is_refused():
    with pytest.raises(qiscfa.InputError, match="chance"):
        CameraAugmentation(dim_camera(), p=2)


@pytest.mark.parametrize("same_on_frame", [True, False])
@pytest.mark.parametrize("same_on_batch", [True, False])
def test_each_frame_of_a_clip_gets_new_noise(same_on_frame, same_on_batch):
    augment = CameraAugmentation(dim_camera(), clip=False, same_on_batch=same_on_batch)
    video = VideoSequential(augment, same_on_frame=same_on_frame)
    clips = torch.full((2, 3, 3, 64, 64), 0.5)
    params = video.forward_parameters(clips.shape)
    if same_on_batch and not same_on_frame and "video_batch_size" not in params[0].data:
        pytest.skip("this kornia does not say which frames make a clip")
    frames = video(clips, params=params)
    assert torch.equal(frames, video(clips, params=params))
    assert torch.equal(frames[0], frames[1]) == same_on_batch
    for clip in frames:
        noise = (clip - clip.mean((0, 2, 3), keepdim=True)).flatten(1)
        assert noise.corrcoef().triu(1).abs().max() < 0.5


def test_a_clip_is_photographed_whole_or_not_at_all():
    clips = torch.full((8, 2, 3, 8, 8), 0.5)
    frames = VideoSequential(CameraAugmentation(dim_camera(), p=0.5))(clips)
    changed = [not torch.equal(clip, clips[0]) for clip in frames]
    assert 0 < sum(changed) < 8
    assert [not torch.equal(*clip) for clip in frames] == changed
