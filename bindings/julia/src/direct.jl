# The questions for a hierarchy or a chain, asked straight of a matrix.

# Each question with the keywords that are its own. All other keywords serve the setup, and the question inherits them from there.
for (question, own) in (
    :passagetimes => (), :committor => (:backward,), :reactiveflux => (), :metastablesets => (), :suggestedsets => (),
    :kemenyconstant => (), :pathways => (:share, :most), :fluxbetweensets => (), :coarsechain => (:coarsening,),
    :poisson => (:form,), :asymptoticvariance => (), :correlations => (), :chapmankolmogorov => (:other,),
    :distancesfromstationary => (), :mixingtime => (:threshold,),
    :stationarygradient => (), :stationaryderivative => (), :rategradient => (),
)
    @eval function $question(P::Union{Chain,AbstractMatrix{<:Real}}, arguments...; progress = nothing, keywords...)
        asked, setup = ([pair for pair in keywords if (first(pair) in $own) == is_own] for is_own in (true, false))
        return closing(h -> $question(h, arguments...; progress = progress, asked...), Hierarchy(P; progress = progress, setup...))
    end
end

for question in (:stationarymean, :stationaryprobability)
    @eval $question(P::Union{Chain,AbstractMatrix{<:Real}}, argument; keywords...) =
        closing(h -> $question(h, argument), Hierarchy(P; keywords...))
end

for question in (:classes, :restrict, :isreversible)
    @eval $question(P::AbstractMatrix{<:Real}, arguments...; meaning...) =
        closing(chain -> $question(chain, arguments...), Chain(P; meaning...))
end
