"""How pdfLaTeX sets the characters beyond ASCII, without a package."""

import unicodedata

# Each entry is a character and then the name of its macro. LaTeX's \epsilon is ϵ, and its \phi ϕ.
_MACROS = """
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa
    λlambda μmu νnu ξxi πpi ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi
    ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega
    ≤le ⩽le ≦le ≥ge ⩾ge ≧ge ≠ne ≈approx ≃simeq ≅cong ∼sim ≡equiv ≪ll ≫gg ∝propto ≺prec ≻succ
    ×times ÷div ±pm ∓mp ·cdot ⋅cdot ∗ast ∘circ ∙bullet ⋆star ⊕oplus ⊗otimes
    ∞infty √surd ∑sum ∏prod ∫int ∂partial ∇nabla ∆Delta ℓell ℏhbar ℵaleph ⋯cdots
    ∈in ∉notin ∋ni ⊂subset ⊃supset ⊆subseteq ⊇supseteq ∪cup ∩cap ∖setminus ∅emptyset
    ∀forall ∃exists ¬neg ∧wedge ∨vee ⊥perp ⊤top ∥parallel ∣mid ∠angle
    →rightarrow ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ↦mapsto ↗nearrow ↘searrow
    ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ⟨langle ⟩rangle
"""
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁱⁿ", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑₒₓₕₖₗₘₙₚₛₜᵢⱼ"


def _on_the_line(character: str) -> str:
    return unicodedata.normalize("NFKC", character).replace("−", "-")


SYMBOLS = (
    {entry[0]: f"$\\{entry[1:]}$" for entry in _MACROS.split()}
    | {each: f"$^{{{_on_the_line(each)}}}$" for each in _RAISED}
    | {each: f"$_{{{_on_the_line(each)}}}$" for each in _LOWERED}
    # LaTeX has no macro for a Greek letter that looks like a Latin one.
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
    | {"µ": r"\textmu{}", "−": "$-$", "…": r"\ldots{}", "′": "$'$", "″": "$''$"}
    | dict.fromkeys("\u2009\u202f", r"\,")  # Thin spaces.
)
NEED_T1 = frozenset("«»‹›‚„ÐÞðþĄąĐđĘęĮįŊŋŲų")
_LATIN = frozenset(map(chr, range(0xA0, 0x180))) - frozenset("ĦħĸĿŀŉŦŧſ")
SET_AS_TYPED = (_LATIN - NEED_T1) | frozenset("ȘșȚț–—‘’“”†‡•‰€™")
