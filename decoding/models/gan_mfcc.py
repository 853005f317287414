"""Krishna's GAN from EEG features to MFCCs, with the log loss."""

from torch import Tensor
from torch.nn.functional import logsigmoid

from decoding.synthesis.adversarial import Adversarial, AdversarialOptions, Judge


class GanMfcc(Adversarial):
    method = "a generative adversarial network"
    Options = AdversarialOptions

    def discriminator_loss(self, judge: Judge, real: Tensor, fake: Tensor) -> Tensor:
        return -(logsigmoid(judge(real)) + logsigmoid(-judge(fake))).mean()

    def generator_loss(self, judged: Tensor) -> Tensor:
        return -logsigmoid(judged).mean()
