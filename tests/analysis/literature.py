"""Models of the literature, as equations and as flows, each with the R0 that is derived for it.

The values of the parameters are assumed. The infected states are marked with a star.
"""

import math
from typing import NamedTuple

import fracframe as ff


def pairs(text, separator):
    items = (item.partition(separator) for item in text.replace("\n", ";").split(";"))
    return {name.strip(): value.strip() for name, _, value in items if value}


class Entry(NamedTuple):
    values: str  # the states, then after a bar the parameters
    r0: str
    equations: str
    flows: str
    definitions: str = ""

    def model(self, form):
        states, parameters = (
            {name: float(value) for name, value in pairs(part.replace(" ", ";"), "=").items()}
            for part in self.values.split("|")
        )
        rates = pairs(self.equations, "=") if form == "equations" else pairs(self.flows, ":")
        for name in rates.pop("deaths", "").split():
            rates[f"{name} ->"] = f"mu*{name}" + f" + {rates.get(f'{name} ->', 0)}".removesuffix(
                " + 0"
            )
        return ff.Model(
            states={name.rstrip("*"): value for name, value in states.items()},
            parameters=parameters,
            definitions=pairs(self.definitions, "="),
            infected=[name[:-1] for name in states if name.endswith("*")],
            t_end=100,
            **{form: rates},
        )

    def expected(self):
        return eval(self.r0, {"sqrt": math.sqrt, "exp": math.exp, **self.model("flows").parameters})


MODELS = {
    "SICA": Entry(
        "S=10000 I*=20 C*=0 A*=0 | L=200 mu=0.0144 beta=0.6 etaC=0.015 etaA=1.3 phi=1 rho=0.1 "
        "alpha=0.33 omega=0.09 d=1",
        "beta*((omega + mu)*(alpha + mu + d + rho*etaA) + etaC*phi*(alpha + mu + d))/(mu*((omega + mu)"
        "*(rho + alpha + mu + d) + phi*(alpha + mu + d) + rho*d) + rho*omega*d)",
        """S = L - lam*S - mu*S; I = lam*S - (rho + phi + mu)*I + alpha*A + omega*C
        C = phi*I - (omega + mu)*C; A = rho*I - (alpha + mu + d)*A""",
        """-> S: L; S -> I: lam*S; I -> C: phi*I; C -> I: omega*C; I -> A: rho*I; A -> I: alpha*A
        A ->: d*A; deaths: S I C A""",
        "N = S + I + C + A; lam = beta*(I + etaC*C + etaA*A)/N",
    ),
    "SEIRS": Entry(
        "S=990 E*=0 I*=10 R=0 | L=10 mu=0.01 beta=0.0005 sigma=0.2 gamma=0.1 d=0.02 w=0.01",
        "beta*L*sigma/(mu*(sigma + mu)*(gamma + d + mu))",
        """S = L - beta*S*I + w*R - mu*S; E = beta*S*I - (sigma + mu)*E
        I = sigma*E - (gamma + d + mu)*I; R = gamma*I - (w + mu)*R""",
        """-> S: L; S -> E: beta*S*I; E -> I: sigma*E; I -> R: gamma*I; R -> S: w*R; I ->: d*I
        deaths: S E I R""",
    ),
    "staged progression": Entry(
        "S=990 I1*=10 I2*=0 I3*=0 A=0 | L=20 mu=0.02 b1=1 b2=0.1 b3=0.4 g1=4 g2=0.12 g3=0.5 d=1",
        "(b1 + g1*(b2 + g2*b3/(g3 + mu))/(g2 + mu))/(g1 + mu)",
        """S = L - lam*S - mu*S; I1 = lam*S - (g1 + mu)*I1; I2 = g1*I1 - (g2 + mu)*I2
        I3 = g2*I2 - (g3 + mu)*I3; A = g3*I3 - d*A""",
        """-> S: L; S -> I1: lam*S; I1 -> I2: g1*I1; I2 -> I3: g2*I2; I3 -> A: g3*I3; A ->: d*A
        deaths: S I1 I2 I3""",
        "lam = (b1*I1 + b2*I2 + b3*I3)/(S + I1 + I2 + I3)",
    ),
    "tuberculosis with exogenous reinfection": Entry(
        "S=9000 E*=900 I*=100 T=0 | L=160 mu=0.016 beta=13 p=0.4 k=0.005 r=2 d=0.1 sigma=0.9",
        "beta*k/((mu + k)*(mu + r + d))",
        """S = L - beta*S*I/N - mu*S; E = beta*S*I/N - p*beta*E*I/N - (mu + k)*E + sigma*beta*T*I/N
        I = p*beta*E*I/N + k*E - (mu + r + d)*I; T = r*I - sigma*beta*T*I/N - mu*T""",
        """-> S: L; S -> E: beta*S*I/N; E -> I: p*beta*E*I/N + k*E; I -> T: r*I
        T -> E: sigma*beta*T*I/N; I ->: d*I; deaths: S E I T""",
        "N = S + E + I + T",
    ),
    "tuberculosis, fast and slow": Entry(
        "S=9000 E*=900 I*=100 | L=200 mu=0.02 beta=0.0002 p=0.05 v=0.003 d=0.14",
        "beta*L/mu*(p + (1 - p)*v/(v + mu))/(mu + d)",
        """S = L - beta*S*I - mu*S; E = (1 - p)*beta*S*I - (v + mu)*E
        I = p*beta*S*I + v*E - (mu + d)*I""",
        "-> S: L; S -> E: (1 - p)*beta*S*I; S -> I: p*beta*S*I; E -> I: v*E; I ->: d*I; deaths: S E I",
    ),
    "SIS with a leaky vaccine": Entry(
        "S=0.6 V=0.39 I*=0.01 | mu=0.01 beta=6 c=1 phi=1 theta=0.01 sigma=0.2",
        "beta/(mu + c)*(mu + theta + sigma*phi)/(mu + theta + phi)",
        """S = mu - beta*S*I - (mu + phi)*S + c*I + theta*V
        V = phi*S - sigma*beta*V*I - (mu + theta)*V; I = beta*(S + sigma*V)*I - (mu + c)*I""",
        """-> S: mu; S -> I: beta*S*I; V -> I: sigma*beta*V*I; S -> V: phi*S; V -> S: theta*V
        I -> S: c*I; deaths: S V I""",
    ),
    "saturated treatment": Entry(
        "S=990 I*=10 R=0 | L=10 mu=0.01 beta=0.0005 k=0.001 g=0.05 r=0.5 a=0.5",
        "beta*L/(mu*(mu + g + r))",
        """S = L - mu*S - beta*S*I/(1 + k*I); I = beta*S*I/(1 + k*I) - (mu + g)*I - r*I/(1 + a*I)
        R = g*I + r*I/(1 + a*I) - mu*R""",
        "-> S: L; S -> I: beta*S*I/(1 + k*I); I -> R: g*I + r*I/(1 + a*I); deaths: S I R",
    ),
    "media": Entry(
        "S=990 I*=10 R=0 M=5 | L=10 mu=0.01 b1=0.0005 b2=0.0002 m=10 g=0.1 a=0.1 M0=1 c=0.2",
        "(b1 - b2*M0/(c*m + M0))*L/(mu*(mu + g))",
        """S = L - (b1 - b2*M/(m + M))*S*I - mu*S; I = (b1 - b2*M/(m + M))*S*I - (g + mu)*I
        R = g*I - mu*R; M = M0 + a*I - c*M""",
        """-> S: L; S -> I: (b1 - b2*M/(m + M))*S*I; I -> R: g*I; -> M: M0 + a*I; M ->: c*M
        deaths: S I R""",
    ),
    "Poisson contacts": Entry(
        "S=990 I*=10 R=0 | L=10 mu=0.01 c=2 b=0.0002 g=0.1",
        "c*b*L/(mu*(mu + g))",
        """S = L - c*S*(1 - exp(-b*I)) - mu*S; I = c*S*(1 - exp(-b*I)) - (g + mu)*I
        R = g*I - mu*R""",
        "-> S: L; S -> I: c*S*(1 - exp(-b*I)); I -> R: g*I; deaths: S I R",
    ),
    "maternal immunity": Entry(
        "M=0 S=990 E*=0 I*=10 R=0 | mu=0.01 delta=0.1 beta=0.9 eps=0.2 g=0.1",
        "beta*eps/((eps + mu)*(g + mu))",
        """M = mu*(N - S) - (delta + mu)*M; S = mu*S + delta*M - beta*S*I/N - mu*S
        E = beta*S*I/N - (eps + mu)*E; I = eps*E - (g + mu)*I; R = g*I - mu*R""",
        """-> M: mu*(N - S); -> S: mu*S; M -> S: delta*M; S -> E: beta*S*I/N; E -> I: eps*E
        I -> R: g*I; deaths: M S E I R""",
        "N = M + S + E + I + R",
    ),
    "quarantine and isolation": Entry(
        "S=990 E*=5 Q*=0 I*=5 J*=0 R=0 | L=10 mu=0.01 beta=0.5 eE=0.1 eQ=0.05 eJ=0.3 g1=0.1 g2=0.4 "
        "k1=0.1 k2=0.125 s1=0.03 s2=0.04 d1=0.008 d2=0.007",
        "beta*(eE + k1/(g2 + d1 + s1 + mu) + eQ*g1/(k2 + mu) + eJ/(s2 + d2 + mu)"
        "*(k1*g2/(g2 + d1 + s1 + mu) + g1*k2/(k2 + mu)))/(g1 + k1 + mu)",
        """S = L - S*beta*(I + eE*E + eQ*Q + eJ*J)/N - mu*S
        E = S*beta*(I + eE*E + eQ*Q + eJ*J)/N - (g1 + k1 + mu)*E; Q = g1*E - (k2 + mu)*Q
        I = k1*E - (g2 + d1 + s1 + mu)*I; J = g2*I + k2*Q - (s2 + d2 + mu)*J
        R = s1*I + s2*J - mu*R""",
        """-> S: L; S -> E: S*beta*(I + eE*E + eQ*Q + eJ*J)/N; E -> Q: g1*E; E -> I: k1*E
        I -> J: g2*I; Q -> J: k2*Q; I -> R: s1*I; J -> R: s2*J; I ->: d1*I; J ->: d2*J
        deaths: S E Q I J R""",
        "N = S + E + Q + I + J + R",
    ),
    "Ebola with funerals": Entry(
        "S=9990 E*=0 I*=10 H*=0 F*=0 R=0 C=0 | bI=0.08 bH=0.1 bF=1.1 a=0.14 gh=0.2 gi=0.1 gd=0.104 "
        "gf=0.5 gdh=0.22 gih=0.2 th=0.67 d1=0.8 d2=0.8",
        "(bI + gh*th*(bH + bF*gdh*d2/gf)/(gdh*d2 + gih*(1 - d2)) + bF*gd*(1 - th)*d1/gf)"
        "/(gh*th + gi*(1 - th)*(1 - d1) + gd*(1 - th)*d1)",
        """S = -(bI*S*I + bH*S*H + bF*S*F)/N; E = (bI*S*I + bH*S*H + bF*S*F)/N - a*E
        I = a*E - (gh*th + gi*(1 - th)*(1 - d1) + gd*(1 - th)*d1)*I
        H = gh*th*I - (gdh*d2 + gih*(1 - d2))*H; F = gd*(1 - th)*d1*I + gdh*d2*H - gf*F
        R = gi*(1 - th)*(1 - d1)*I + gih*(1 - d2)*H + gf*F; C = a*E""",
        """S -> E: (bI*I + bH*H + bF*F)*S/N; E -> I: a*E; I -> H: gh*th*I; I -> F: gd*(1 - th)*d1*I
        I -> R: gi*(1 - th)*(1 - d1)*I; H -> F: gdh*d2*H; H -> R: gih*(1 - d2)*H; F -> R: gf*F
        -> C: a*E""",
        "N = S + E + I + H + F + R",
    ),
    "Ross and Macdonald": Entry(
        "x*=0.01 y*=0.01 | a=0.3 b=0.5 c=0.5 m=4 r=0.05 mu=0.1",
        "sqrt(m*a*a*b*c/(r*mu))",
        "x = m*a*b*y - m*a*b*x*y - r*x; y = a*c*x - a*c*x*y - mu*y",
        "-> x: m*a*b*y*(1 - x); x ->: r*x; -> y: a*c*x*(1 - y); deaths: y",
    ),
    "dengue": Entry(
        "Sh=9990 Ih*=10 Rh=0 Sv=20000 Iv*=0 | mu=0.0001 mv=0.25 A=5000 b=0.5 bh=0.75 bv=1 g=0.14 "
        "Nh=10000 m=100",
        "sqrt(b*b*bh*bv*Nh*A/mv/((Nh + m)**2*mv*(g + mu)))",
        """Sh = mu*Nh - bh*b/(Nh + m)*Sh*Iv - mu*Sh; Ih = bh*b/(Nh + m)*Sh*Iv - (mu + g)*Ih
        Rh = g*Ih - mu*Rh; Sv = A - bv*b/(Nh + m)*Sv*Ih - mv*Sv
        Iv = bv*b/(Nh + m)*Sv*Ih - mv*Iv""",
        """-> Sh: mu*Nh; Sh -> Ih: bh*b*Sh*Iv/(Nh + m); Ih -> Rh: g*Ih; -> Sv: A
        Sv -> Iv: bv*b*Sv*Ih/(Nh + m); Sv ->: mv*Sv; Iv ->: mv*Iv; deaths: Sh Ih Rh""",
    ),
    "dengue with an aquatic stage": Entry(
        "Sh=9990 Ih*=10 A=9000 Sm=20000 Em*=0 Im*=0 | mu=0.0001 Nh=10000 B=0.8 b=0.375 g=0.33 phi=6 "
        "K=30000 eta=0.08 mA=0.25 mm=0.1 em=0.09",
        "sqrt(B*B*b*b*em*K*(phi*eta - mm*(eta + mA))/(phi*mm)/(Nh*(g + mu)*mm*(em + mm)))",
        """Sh = mu*Nh - (B*b*Im/Nh + mu)*Sh; Ih = B*b*Im/Nh*Sh - (g + mu)*Ih
        A = phi*(1 - A/K)*(Sm + Em + Im) - (eta + mA)*A; Sm = eta*A - (B*b*Ih/Nh + mm)*Sm
        Em = B*b*Ih/Nh*Sm - (mm + em)*Em; Im = em*Em - mm*Im""",
        """-> Sh: mu*Nh; Sh -> Ih: B*b*Im*Sh/Nh; Ih ->: g*Ih; -> A: phi*(1 - A/K)*(Sm + Em + Im)
        A -> Sm: eta*A; A ->: mA*A; Sm -> Em: B*b*Ih*Sm/Nh; Em -> Im: em*Em; Sm ->: mm*Sm
        Em ->: mm*Em; Im ->: mm*Im; deaths: Sh Ih""",
    ),
    "malaria with crowding": Entry(
        "Sh=500 Ih*=10 Rh*=0 Sv=4000 Ev*=0 Iv*=50 | ph=0.0002 m1=0.0001 m2=2e-7 pv=0.13 v1=0.03 "
        "v2=2e-5 a=0.3 b=0.1 c=0.5 cr=0.05 g=0.004 rho=0.01 nu=0.09",
        "sqrt(a*a*b*nu*(pv - v1)/v2*m2/(ph - m1)*(c + cr*g/(rho + ph))/((g + ph)*pv*(nu + pv)))",
        """Sh = ph*Nh + rho*Rh - a*b*Iv/Nh*Sh - fh*Sh; Ih = a*b*Iv/Nh*Sh - (g + fh)*Ih
        Rh = g*Ih - (rho + fh)*Rh; Sv = pv*Nv - lv*Sv - fv*Sv; Ev = lv*Sv - (nu + fv)*Ev
        Iv = nu*Ev - fv*Iv""",
        """-> Sh: ph*Nh; Sh -> Ih: a*b*Iv*Sh/Nh; Ih -> Rh: g*Ih; Rh -> Sh: rho*Rh; Sh ->: fh*Sh
        Ih ->: fh*Ih; Rh ->: fh*Rh; -> Sv: pv*Nv; Sv -> Ev: lv*Sv; Ev -> Iv: nu*Ev; Sv ->: fv*Sv
        Ev ->: fv*Ev; Iv ->: fv*Iv""",
        """Nh = Sh + Ih + Rh; Nv = Sv + Ev + Iv; fh = m1 + m2*Nh; fv = v1 + v2*Nv
        lv = a*(c*Ih + cr*Rh)/Nh""",
    ),
    "Zika, by vector and by contact": Entry(
        "S=990 I*=10 R=0 X=5000 Y*=0 | L=1 mu=0.001 b=0.05 bh=0.1 bv=0.1 g=0.2 A=500 m=0.1",
        "(b/(g + mu) + sqrt((b/(g + mu))**2 + 4*bh*bv*A*mu/(L*m*m*(g + mu))))/2",
        """S = L - (b*I + bh*Y)*S/N - mu*S; I = (b*I + bh*Y)*S/N - (g + mu)*I; R = g*I - mu*R
        X = A - bv*X*I/N - m*X; Y = bv*X*I/N - m*Y""",
        """-> S: L; S -> I: (b*I + bh*Y)*S/N; I -> R: g*I; -> X: A; X -> Y: bv*X*I/N; X ->: m*X
        Y ->: m*Y; deaths: S I R""",
        "N = S + I + R",
    ),
    "two sexes": Entry(
        "Sm=990 Im*=10 Sf=1000 If*=0 | Lm=20 Lf=22 mu=0.02 bm=0.3 bf=0.5 gm=0.2 gf=0.1",
        "sqrt(bm*bf/((gm + mu)*(gf + mu)))",
        """Sm = Lm - bm*Sm*If/(Sf + If) + gm*Im - mu*Sm; Im = bm*Sm*If/(Sf + If) - (gm + mu)*Im
        Sf = Lf - bf*Sf*Im/(Sm + Im) + gf*If - mu*Sf; If = bf*Sf*Im/(Sm + Im) - (gf + mu)*If""",
        """-> Sm: Lm; -> Sf: Lf; Sm -> Im: bm*Sm*If/(Sf + If); Sf -> If: bf*Sf*Im/(Sm + Im)
        Im -> Sm: gm*Im; If -> Sf: gf*If; deaths: Sm Im Sf If""",
    ),
    "water and contact": Entry(
        "S=0.99 I*=0.01 W*=0 R=0 | mu=0.001 bI=0.2 bW=0.4 g=0.25 xi=0.05",
        "(bI + bW)/(g + mu)",
        """S = mu - bW*W*S - bI*S*I - mu*S; I = bW*W*S + bI*S*I - g*I - mu*I; W = xi*(I - W)
        R = g*I - mu*R""",
        "-> S: mu; S -> I: bW*W*S + bI*S*I; I -> R: g*I; -> W: xi*I; W ->: xi*W; deaths: S I R",
    ),
    "hyperinfectious cholera": Entry(
        "S=9990 I*=10 R=0 H*=0 B*=0 | L=1 mu=0.0001 bL=0.2 bH=0.2 kL=1e6 kH=1400 g=0.2 xi=10 chi=5 "
        "d=0.03",
        "xi*L/mu/(g + mu)*(bH/(kH*chi) + bL/(kL*d))",
        """S = L - bL*S*B/(kL + B) - bH*S*H/(kH + H) - mu*S
        I = bL*S*B/(kL + B) + bH*S*H/(kH + H) - (g + mu)*I; R = g*I - mu*R; H = xi*I - chi*H
        B = chi*H - d*B""",
        """-> S: L; S -> I: bL*S*B/(kL + B) + bH*S*H/(kH + H); I -> R: g*I; -> H: xi*I
        H -> B: chi*H; B ->: d*B; deaths: S I R""",
    ),
    "virus that enters cells": Entry(
        "v*=1 x=1000 y*=0 | s=10 d=0.01 b=0.0002 a=0.5 n=100 u=3",
        "b*s*n/(d*u + b*s)",
        "v = n*a*y - u*v - b*x*v; x = s - d*x - b*x*v; y = b*x*v - a*y",
        "-> x: s; x ->: d*x; x -> y: b*x*v; y ->: a*y; -> v: n*a*y; v ->: u*v + b*x*v",
    ),
    "HIV with latent cells": Entry(
        "T=1000 L*=0 I*=0 V*=1 | s=10 d=0.01 k=0.0001 c=0.0002 f=0.1 a=0.1 dL=0.004 delta=0.7 p=100 u=13",
        "(k*p/u + c)*s/d*(1 - f + f*a/(a + dL))/delta",
        """T = s - d*T - k*V*T - c*I*T; L = f*(k*V*T + c*I*T) - (a + dL)*L
        I = (1 - f)*(k*V*T + c*I*T) + a*L - delta*I; V = p*I - u*V""",
        """-> T: s; T ->: d*T; T -> L: f*(k*V + c*I)*T; T -> I: (1 - f)*(k*V + c*I)*T; L -> I: a*L
        L ->: dL*L; I ->: delta*I; -> V: p*I; V ->: u*V""",
    ),
    "antibodies and killer cells": Entry(
        "x=1000 y*=0 v*=1 w=1 z=1 | s=10 d=0.01 b=0.0002 a=0.5 p=1 k=50 u=3 q=0.1 g=0.01 h=0.1 "
        "c=0.1 e=0.2 m=0.01 n=0.5",
        "b*s*k/(d*a*u)",
        """x = s - d*x - b*x*v; y = b*x*v - a*y - p*y*z; v = k*y/(1 + n*z) - u*v - q*v*w
        w = g*v*w - h*w; z = c*y - e*z - m*y*z""",
        """-> x: s; x ->: d*x; x -> y: b*x*v; y ->: a*y + p*y*z; -> v: k*y/(1 + n*z)
        v ->: u*v + q*v*w; -> w: g*v*w; w ->: h*w; -> z: c*y; z ->: e*z + m*y*z""",
    ),
    "hepatitis with dividing cells": Entry(
        "T=900 I*=1 V*=1 | r=0.5 K=1000 d=0.05 b=0.001 delta=0.3 p=5 c=5 q=0.1",
        "b*K*(1 - d/r)*p/(c*delta) + q*d/(r*delta)",
        """T = T*(r*(1 - (T + I)/K) - d - b*V); I = b*T*V + q*I*(1 - (T + I)/K) - delta*I
        V = p*I - c*V""",
        """-> T: r*T*(1 - (T + I)/K); T ->: d*T; T -> I: b*T*V; -> I: q*I*(1 - (T + I)/K)
        I ->: delta*I; -> V: p*I; V ->: c*V""",
    ),
    "two strains with superinfection": Entry(
        "S=980 I*=10 J*=10 | L=10 mu=0.01 b1=0.0003 b2=0.0002 a1=0.05 a2=0.1 sigma=1.5",
        "b1*L/(mu*(mu + a1))",
        """S = L - (mu + b1*I + b2*J)*S; I = I*(b1*S - mu - a1 - sigma*b2*J)
        J = J*(b2*S - mu - a2 + sigma*b2*I)""",
        """-> S: L; S -> I: b1*S*I; S -> J: b2*S*J; I -> J: sigma*b2*I*J; I ->: a1*I; J ->: a2*J
        deaths: S I J""",
    ),
    "two serotypes with enhancement": Entry(
        "S=0.3 I1*=0.001 I2*=0.002 R1=0.35 R2=0.347 J1*=0 J2*=0 R=0 | mu=0.02 b1=3 b2=2 g=1 phi=1.2",
        "b1/(g + mu)",
        """S = mu - (l1 + l2 + mu)*S; I1 = l1*S - (g + mu)*I1; I2 = l2*S - (g + mu)*I2
        R1 = g*I1 - (l2 + mu)*R1; R2 = g*I2 - (l1 + mu)*R2; J1 = l1*R2 - (g + mu)*J1
        J2 = l2*R1 - (g + mu)*J2; R = g*(J1 + J2) - mu*R""",
        """-> S: mu; S -> I1: l1*S; S -> I2: l2*S; I1 -> R1: g*I1; I2 -> R2: g*I2; R2 -> J1: l1*R2
        R1 -> J2: l2*R1; J1 -> R: g*J1; J2 -> R: g*J2; deaths: S I1 I2 R1 R2 J1 J2 R""",
        "l1 = b1*(I1 + phi*J1); l2 = b2*(I2 + phi*J2)",
    ),
    "hepatitis B with carriers' children": Entry(
        "S=0.5 L*=0.01 I*=0.01 C*=0.05 V=0.43 | mu=0.012 w=0.3 nu=0.11 psi=0.1 b=5 e=0.16 g3=0.1 s=6 "
        "g1=4 g2=0.025 q=0.2",
        "(b*(psi + mu*w)/(mu + g3 + psi)*s/((mu + s)*(mu + g1))*(1 + e*q*g1/(mu + g2)) + mu*w*nu/(mu + g2)"
        " + sqrt((b*(psi + mu*w)/(mu + g3 + psi)*s/((mu + s)*(mu + g1))*(1 + e*q*g1/(mu + g2))"
        " - mu*w*nu/(mu + g2))**2 + 4*b*e*(psi + mu*w)/(mu + g3 + psi)*mu*w*nu*q*g1*s"
        "/((mu + g2)**2*(mu + s)*(mu + g1))))/2",
        """S = mu*w*(1 - nu*C) + psi*V - (mu + b*I + e*b*C + g3)*S; L = (b*I + e*b*C)*S - (mu + s)*L
        I = s*L - (mu + g1)*I; C = mu*w*nu*C + q*g1*I - (mu + g2)*C
        V = mu*(1 - w) + g3*S - (mu + psi)*V""",
        """-> S: mu*w*(1 - nu*C); -> C: mu*w*nu*C; -> V: mu*(1 - w); S -> V: g3*S; V -> S: psi*V
        S -> L: b*(I + e*C)*S; L -> I: s*L; I -> C: q*g1*I; I ->: (1 - q)*g1*I; C ->: g2*C
        deaths: S L I C V""",
    ),
    "infected prey": Entry(
        "S=50 I*=1 P=5 | r=1 K=100 b=0.05 a=0.02 c=0.04 e=0.5 m=0.4 d=0.2",
        "b*m/(e*a)/(d + c*r/a*(1 - m/(e*a*K)))",
        """S = r*S*(1 - (S + I)/K) - b*S*I - a*S*P; I = b*S*I - c*I*P - d*I
        P = e*(a*S + c*I)*P - m*P""",
        """-> S: r*S*(1 - (S + I)/K); S -> I: b*S*I; S ->: a*S*P; I ->: c*I*P + d*I
        -> P: e*(a*S + c*I)*P; P ->: m*P""",
    ),
    "juveniles and adults": Entry(
        "J=100 S=200 I*=1 | f=0.5 m=0.1 mu=0.05 c=0.0005 b=0.002 a=0.1",
        "b*(f*m/(m + mu) - mu)/c/(mu + a)",
        "J = f*S - (m + mu)*J; S = m*J - mu*S - c*S^2 - b*S*I; I = b*S*I - (mu + a)*I",
        "-> J: f*S; J -> S: m*J; S ->: c*S^2; S -> I: b*S*I; I ->: a*I; deaths: J S I",
    ),
    "two patches": Entry(
        "S1=990 I1*=10 S2=1000 I2*=0 | L=10 mu=0.01 b=0.3 g=0.1 m=0.05",
        "b/(g + mu)",
        """S1 = L - b*S1*I1/(S1 + I1) + g*I1 - mu*S1 + m*(S2 - S1)
        I1 = b*S1*I1/(S1 + I1) - (g + mu)*I1 + m*(I2 - I1)
        S2 = L - b*S2*I2/(S2 + I2) + g*I2 - mu*S2 + m*(S1 - S2)
        I2 = b*S2*I2/(S2 + I2) - (g + mu)*I2 + m*(I1 - I2)""",
        """-> S1: L; -> S2: L; S1 -> I1: b*S1*I1/(S1 + I1); S2 -> I2: b*S2*I2/(S2 + I2); I1 -> S1: g*I1
        I2 -> S2: g*I2; S1 -> S2: m*S1; S2 -> S1: m*S2; I1 -> I2: m*I1; I2 -> I1: m*I2
        deaths: S1 S2 I1 I2""",
    ),
    "parameters raised to the order": Entry(
        "S=990 E*=0 I*=10 R=0 | L=10 mu=0.01 b=0.0005 k=0.2 g=0.1 q=0.9 tau=2",
        "exp(-mu*tau)*b**q*L**q*k**q/(mu**q*(k**q + mu**q)*(g**q + mu**q))",
        """S = L^q - b^q*S*I - mu^q*S; E = exp(-mu*tau)*b^q*S*I - (k^q + mu^q)*E
        I = k^q*E - (g^q + mu^q)*I; R = g^q*I - mu^q*R""",
        """-> S: L^q; S -> E: exp(-mu*tau)*b^q*S*I; S ->: (1 - exp(-mu*tau))*b^q*S*I + mu^q*S
        E -> I: k^q*E; I -> R: g^q*I; E ->: mu^q*E; I ->: mu^q*I; R ->: mu^q*R""",
    ),
    "periods in place of rates": Entry(
        "S=990 E*=0 I*=10 A*=0 R=0 D=0 | b=0.5 Z=3.7 T=3.5 p=0.4 r=0.5 f=0.01 N=1000",
        "b*T*(p + (1 - p)*r)",
        """S = -b*S*(I + r*A)/N; E = b*S*(I + r*A)/N - E/Z; I = p*E/Z - I/T; A = (1 - p)*E/Z - A/T
        R = (1 - f)*I/T + A/T; D = f*I/T""",
        """S -> E: b*S*(I + r*A)/N; E -> I: p*E/Z; E -> A: (1 - p)*E/Z; I -> R: (1 - f)*I/T
        A -> R: A/T; I -> D: f*I/T""",
    ),
}
