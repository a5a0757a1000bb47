from django.urls import path

from apps.annotations.views import review, workbench

urlpatterns = [
    path("episodes/<int:episode_id>/", workbench.episode_page, name="episode"),
    path("episodes/<int:episode_id>/review/", review.episode_review, name="episode-review"),
    path("review/", review.overview, name="review"),
    path("review/next/", review.next_episode, name="review-next"),
    path("review/assign/", review.assign, name="review-assign"),
    path("review/agreement/", review.agreement, name="review-agreement"),
    path("review/accept-agreed/", review.accept_agreed, name="review-accept-agreed"),
]
