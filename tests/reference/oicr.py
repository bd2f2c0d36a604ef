"""Algorithm 1, the losses and Caffe's SGD."""

import numpy as np
import torch


def iou(a, b):
    a, b = [float(x) for x in a], [float(x) for x in b]
    width, height = min(a[2], b[2]) - max(a[0], b[0]) + 1, min(a[3], b[3]) - max(a[1], b[1]) + 1
    if width <= 0 or height <= 0:
        return 0.0
    areas = (a[2] - a[0] + 1) * (a[3] - a[1] + 1) + (b[2] - b[0] + 1) * (b[3] - b[1] + 1)
    return width * height / (areas - width * height)


def top_seeds(scores, tags, distinct=False):
    """A list of (proposal, class, score)."""
    scores, seeds = np.array(scores), []
    for c in np.flatnonzero(tags):
        top = int(np.argmax(scores[:, c]))
        seeds.append((top, c, scores[top, c]))
        if distinct:
            scores[top] = 0
    return seeds


def label(seeds, boxes, background, threshold=0.5, ignore_below=0.0):
    """Each proposal's label, weight and place in the list of seeds."""
    best, nearest = np.full(len(boxes), -np.inf), np.zeros(len(boxes), int)
    labels, weights = np.full(len(boxes), background), np.zeros(len(boxes))
    for number, (top, c, score) in enumerate(seeds):
        for r in range(len(boxes)):
            overlap = iou(boxes[r], boxes[top])
            if overlap > best[r]:
                best[r], weights[r], nearest[r] = overlap, score, number
                if overlap > threshold:
                    labels[r] = c
    weights[best < ignore_below] = 0
    return labels, weights, nearest


def image_loss(midn, tags):
    total = 0
    for c, present in enumerate(tags):
        phi = midn[:, c].sum()
        total = total - torch.log(phi if present else 1 - phi)
    return total / len(tags)


def refinement_loss(logits, labels, weights):
    log_probabilities = logits.log_softmax(1)[torch.arange(len(labels)), torch.as_tensor(labels)]
    return -(log_probabilities * torch.as_tensor(weights, dtype=logits.dtype)).mean()


def losses(midn, refinements, boxes, tags):
    """The terms of Eq. 5, and each head's labels and weights."""
    terms, taught, scores = [image_loss(midn, tags)], [], midn
    for logits in refinements:
        labels, weights, _ = label(top_seeds(scores.detach().numpy(), tags, distinct=True), boxes, len(tags))
        terms.append(refinement_loss(logits, labels, weights))
        taught.append((labels, weights))
        scores = logits.softmax(1)[:, :-1]
    return terms, taught


def caffe_sgd(network, velocities, rate):
    with torch.no_grad():
        network.classifier[0].weight.grad *= 25  # as the weights are torchvision's
        for name, parameter in network.named_parameters():
            if parameter.grad is None:
                continue
            local = rate * (10 if name.startswith("refinements") else 1)
            if name.endswith("bias"):
                change = 2 * local * parameter.grad
            else:
                change = local * (parameter.grad + 0.0005 * parameter)
            velocities[name] = 0.9 * velocities.get(name, 0) + change
            parameter -= velocities[name]
    network.zero_grad()
