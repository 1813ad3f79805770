"""The slotted queue as a Markov chain over every possible stack: an independent, slow route."""

from fractions import Fraction

import numpy as np


class StackChain:
    """A stack is a tuple of (slots left, volume), with the demand in service last."""

    def __init__(self, table):
        self.table = table
        self.limit = Fraction(str(table["volume_limit"]))
        self.demands = [
            (entry["length"], Fraction(str(entry["volume"])), entry["probability"])
            for entry in table["demands"]
        ]
        self.stacks, index, moves = [()], {(): 0}, []
        for stack in self.stacks:
            for chance, after, _ in self.steps(stack):
                if after not in index:
                    index[after] = len(self.stacks)
                    self.stacks.append(after)
                moves.append((index[stack], index[after], chance))
        matrix = np.eye(len(self.stacks)) / 2  # Lazy, so that periodic chains converge too.
        for before, after, chance in moves:
            matrix[before, after] += chance / 2
        for _ in range(50):
            matrix = matrix @ matrix
            matrix /= matrix.sum(axis=1, keepdims=True)
        self.law = dict(zip(self.stacks, matrix[0], strict=True))

    def arrival(self, stack):
        chances = self.table["arrival_probabilities"]
        return chances[min(len(stack), len(chances) - 1)]

    def worked(self, stack):
        if not stack or stack[-1][0] == 1:
            return stack[:-1]
        return (*stack[:-1], (stack[-1][0] - 1, stack[-1][1]))

    def fits(self, stack, volume):
        total = sum(held for _, held in stack) + volume
        return len(stack) <= self.table["waiting_places"] and total <= self.limit

    def steps(self, stack):
        """Return each (chance, next stack, whether a demand was lost)."""
        arrival, rest = self.arrival(stack), self.worked(stack)
        steps = [(1 - arrival, rest, False)]
        for length, volume, share in self.demands:
            fits = self.fits(rest, volume)
            steps.append((arrival * share, (*rest, (length, volume)) if fits else rest, not fits))
        return [step for step in steps if step[0] > 0]

    def mean(self, function):
        return float(sum(share * function(stack) for stack, share in self.law.items()))

    def admitted(self, volume):
        """Return the admissions per slot if every arrival had this volume, but changed nothing."""
        return self.mean(lambda stack: self.arrival(stack) * self.fits(self.worked(stack), volume))

    def sojourn_law(self, length, volume, slots):
        """Follow one admitted demand. Return P(sojourn = 0), …, P(sojourn = slots − 1)."""
        followed, law = {}, np.zeros(slots)
        for stack, share in self.law.items():
            if self.fits(rest := self.worked(stack), volume):
                key = ((*rest, (length, volume)), len(rest))
                followed[key] = followed.get(key, 0) + share * self.arrival(stack)
        for slot in range(1, slots):
            before, followed = followed, {}
            for (stack, depth), share in before.items():
                if len(self.worked(stack)) == depth:
                    law[slot] += share
                    continue
                for chance, after, _ in self.steps(stack):
                    followed[after, depth] = followed.get((after, depth), 0) + share * chance
        return law / self.admitted(volume)
